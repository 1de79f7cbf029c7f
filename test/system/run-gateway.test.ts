// The commands that name a gateway's upstreams, against a real gateway.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { asAdmin, bearer, PASSWORD } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { freePort, succeeds, TAPER, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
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

test("a saved login keeps its gateway, and `upstreams` lists what the caller, or a job, may use", async () => {
  const { url, urlOf } = await gatewayWith([
    { name: "acme/openai" },
    { name: "acme/github", protocol: "git" },
    { name: "acme/payroll", subjects: "acme/boss" },
    { name: "corp/stripe" },
  ]);
  await taper.user("acme/ada");
  const env = { TAPER_CONFIG_DIR: scratch() };
  const command = (line, input) => succeeds(taperCommand(line.split(" "), { env, input }));
  await command(`auth login --url ${taper.url} -u acme/ada --gateway ${url}/`, PASSWORD);
  await command("auth login", PASSWORD);
  expect(JSON.parse(await command("upstreams --json")).items).toEqual([
    { name: "acme/openai", protocol: "http", url: urlOf("acme/openai") },
    { name: "acme/github", protocol: "git", url: urlOf("acme/github") },
  ]);
  const inJob = (flags) => command(`run ${flags} -- ${process.execPath} ${TAPER} upstreams`);
  expect(await inJob("--upstream acme/payroll,acme/github")).toMatch(
    /^NAME +PROTOCOL +URL\nacme\/github +git +\S+$/,
  );
  expect(await inJob("--no-manage --allow read:acme/openai")).toMatch(/^NAME.*\nacme\/openai +http +\S+$/);
});

test("the gateway lists its upstreams to nobody who lacks a token for it", async () => {
  const { url } = await gatewayWith([{ name: "acme/openai" }]);
  const status = async (headers, query = "") =>
    (await fetch(`${url}/.well-known/taper/upstreams${query}`, { headers })).status;
  const elsewhere = await taper.child(bearer(parent), { audience: "shop" });
  const asking = [
    status(bearer(parent)),
    status({}),
    status(asAdmin),
    status(elsewhere),
    status(elsewhere, "?through=acme/openai"),
  ];
  expect(await Promise.all(asking)).toEqual([200, 401, 401, 401, 401]);
});

test("the gateway says which Taper it asks, and warns if that does not answer", async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, "gateway.json"), '{"upstreams": []}');
  const absent = `http://127.0.0.1:${await freePort()}`;
  const [reaching, lost] = [taper.url, absent].map((url) =>
    taperCommand(["gateway", "gateway.json", "--port", "0", "--url", url], { cwd }),
  );
  await lost.sees(/warning: Taper does not answer.*ECONNREFUSED/);
  await reaching.sees(/listening on/);
  const [{ stderr }] = await Promise.all([reaching.stop(), lost.stop()]);
  expect(stderr).toContain(`asks the Taper at ${taper.url}\n`);
  expect(stderr).not.toContain("warning");
});
