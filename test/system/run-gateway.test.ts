// The commands that name a gateway's upstreams, against a real gateway.

import { beforeAll, expect, test } from "vitest";
import { asAdmin } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { succeeds, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
const start = gatewaysOn("Node");
let parent;
beforeAll(async () => {
  parent = await taper.token(asAdmin);
});

async function gatewayWith(upstreams) {
  const url = await serving((_, response) => response.end("hello"));
  const gateway = await start(
    taper,
    upstreams.map((upstream) => ({ url, ...upstream })),
  );
  const env = { TAPER_URL: taper.url, TAPER_TOKEN: parent, TAPER_GATEWAY: gateway.url };
  return { ...gateway, command: (line, ...more) => taperCommand([...line.split(" "), ...more], { env }) };
}

test("a job can have 32 upstreams", async () => {
  const names = Array.from({ length: 32 }, (_, at) => `acme/api-${at}`);
  const { command, urlOf } = await gatewayWith(names.map((name) => ({ name })));
  const script = `curl -sS -H "Authorization: Bearer $TAPER_TOKEN" ${urlOf(names[31])}`;
  expect(await succeeds(command(`run --upstream ${names.join()} -- sh -c`, script))).toBe("hello");
});

test.each([
  ["--allow read:acme/opnai", true],
  ["--allow read:/v1/models", true],
  ["--allow all:acme --deny all:acme/openai,all:acme/github", true],
  ["--allow read:acme/openai/v1/models", false],
  ["--allow write:/upstreams/*/git*/*", false],
])("with %s, the warning that no upstream is reached is %s", async (flags, isWarned) => {
  const { command } = await gatewayWith([{ name: "acme/openai" }, { name: "acme/github" }]);
  const { code, stderr } = await command(`run --upstream acme/openai,acme/github ${flags} -- true`).ended;
  expect([code, stderr.includes("allows nothing at acme/openai or acme/github")]).toEqual([0, isWarned]);
  expect(stderr).toContain(`at ${taper.in(7200)}; --expires-in sets that`);
});
