// The gateway's file, as `createGateway` reads it.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createGateway } from "../../src/gateway/index.js";
import { fileSchema } from "../../src/gateway/upstreams.js";
import { readYaml } from "../../src/settings/document.js";
import { blocksOf } from "../support/pages.js";
import { ROOT } from "../support/scratch.js";

const UPSTREAM = `  - name: acme/api
    url: https://api.example/v1
    secretVariable: KEY
    subjects: ["acme/*"]
    ceiling: { allow: ["all:*"] }
`;
const FILE = `upstreams:\n${UPSTREAM}`;
const env = { KEY: "the-real-secret", SHORT: "abc", TWO: "one-line-here\nand-another" };
const create = (upstreams, more) =>
  createGateway({
    url: "https://taper.example",
    publicUrl: "https://gateway.example/",
    upstreams,
    env,
    ...more,
  });

test("it describes an upstream, and tells nothing of its secret", async () => {
  const { fetch } = create(`${FILE}    protocol: git\n    variables: { token: [GH_TOKEN, GITHUB_TOKEN] }\n`);
  const get = (path) => fetch(new Request(`https://any.example${path}`));
  const audience = "https://gateway.example/upstreams/acme/api";
  expect(await (await get("/.well-known/taper/upstreams/acme/api")).json()).toEqual({
    audience,
    url: audience,
    variables: { token: "GH_TOKEN" },
    allVariables: { url: [], token: ["GH_TOKEN", "GITHUB_TOKEN"], unset: [] },
    gitUrl: "https://api.example/v1",
    confinesRedirects: true,
  });
  expect((await get("/.well-known/taper/upstreams/acme/other")).status).toBe(404);
  expect((await get("/healthz")).status).toBe(200);
});

test.each([
  [/ {4}subjects.*\n/, "", "line 2: upstreams[0].subjects: "],
  [/ {4}ceiling.*\n/, "", "line 2: upstreams[0].ceiling: is missing"],
  ["allow", "deny", "line 6: upstreams[0].ceiling: needs an allow entry"],
  ["all:*", "any:*", "line 6: upstreams[0].ceiling.allow: "],
  ["acme/*", "!acme/bob", "line 5: upstreams[0].subjects: '!acme/bob' must be"],
  ["https:", "http:", "line 3: upstreams[0].url: must be https unless it is on loopback"],
  ["https://api", "http://127.0.0.1", "must be https"],
  ["https://", "https://me:the-real-secret@", "no credentials"],
  ["acme/api", "acme/api/v1", "line 2: upstreams[0].name: must be <org>/<name>"],
  ["KEY", "the-real-secret", "line 4: upstreams[0].secretVariable: env has no such variable"],
  ["KEY", "SHORT", "from 8 to 8192 characters"],
  ["KEY", "TWO", "one line of printable ASCII"],
  ["secretVariable: KEY", "header: 'X-Key: {secret}'", "line 4: upstreams[0].header: needs secretFile or"],
  [/$/, "    header: 'X-Key: the-real-secret'", "line 7: upstreams[0].header: must be like"],
  [/$/, "    header: 'Host: {secret}'", "cannot carry a secret"],
  [/$/, "    variables: { url: NODE_OPTIONS }", "line 7: upstreams[0].variables.url: "],
  [/$/, "    requireAudiance: true", "line 7: upstreams[0]: unknown field 'requireAudiance'"],
  [/$/, "    port: 8091", "line 7: upstreams[0].port: is only for 'taper gateway'"],
  [/$/, "    protocol: mcp", "needs sessionSecret"],
  [/$/, UPSTREAM, "line 7: upstreams[1].name: another upstream has this name"],
])("with %s changed to %j, it names the fault and no secret", (from, to, message) => {
  const creating = () => create(FILE.replace(from, () => to));
  expect(creating).toThrow(message);
  expect(creating).not.toThrow("the-real-secret");
});

test("it refuses an option that it does not know", () => {
  expect(() => create(FILE, { requireAudience: true })).toThrow("unknown option 'requireAudience'");
});

test.each(["guides", "reference"])("the file in docs/%s/gateway.md is valid", (folder) => {
  const [file] = blocksOf(readFileSync(join(ROOT, "docs", folder, "gateway.md"), "utf8"), "yaml");
  const schema = fileSchema({ file: () => env.KEY, port: (port) => port });
  expect(readYaml(file).validate(schema)[0].name).toBe("acme/openai");
});
