// `taper run` for a day's work: flags from a file, and what happens as the token ends.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, ok } from "../support/api.js";
import { serveProcess, succeeds, TAPER, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";

const taper = sharedTaper("Node");
const WHOAMI = ["--", process.execPath, TAPER, "whoami", "--json"];
const env = {};
beforeAll(async () => {
  Object.assign(env, { TAPER_URL: taper.url, TAPER_TOKEN: await taper.token(asAdmin, { expiresIn: "20h" }) });
});
const run = (...args) => taperCommand(["run", ...args], { env });
const whoami = async (...flags) => JSON.parse(await succeeds(run(...flags, ...WHOAMI)));

const LEARNT = ["read:/orders/7", "write:/orders/7/items"];
async function learn(...flags) {
  const line = (method, path) =>
    JSON.stringify({
      time: taper.in(0),
      event: "allowed",
      what: "request",
      subject: "a/b",
      tokenId: "t",
      method,
      path,
    });
  const input = `${line("GET", "/orders/7")}\n${line("POST", "/orders/7/items")}\n`;
  return succeeds(taperCommand(["rule", "learn", ...flags], { input }));
}

test("--allow and --deny take the lines that `rule learn` prints", async () => {
  const lines = await learn();
  const { accessRule } = await whoami("--allow", lines, "--deny", `${lines.replaceAll("\n", ",\r\n")}\n`);
  expect(accessRule).toEqual({ allow: LEARNT, deny: LEARNT });
  const { stderr } = await run("--allow", "read:/files/a b", ...WHOAMI).ended;
  expect(stderr).toContain("write it as %20");
});

function job(text) {
  const file = join(scratch(), "job.yaml");
  writeFileSync(file, text);
  return ["--job", file];
}

test("a job's file gives the flags, a flag replaces its value, and deny entries add up", async () => {
  const file = job(`
label: nightly
allow: [read:acme, write:acme]
deny: all:acme/a
audience: [shop]
manage: false
usageLimit: 5
expiresAt: ${taper.in(600)}`);
  expect(await whoami(...file)).toMatchObject({
    ...{ label: "nightly", aud: ["shop"], manage: false, usageLeft: 5, expiresAtTime: taper.in(600) },
    accessRule: { allow: ["read:acme", "write:acme"], deny: ["all:acme/a"] },
  });
  const replaced = await whoami(
    ..."--allow read:corp --deny all:corp/b --expires-in 1h --audience till".split(" "),
    ...file,
  );
  expect(replaced).toMatchObject({
    ...{ label: "nightly", expiresAtTime: taper.in(3600) },
    accessRule: { allow: ["read:corp"], deny: ["all:acme/a", "all:corp/b"] },
  });
  expect(replaced.aud).toEqual(["till"]);
  expect((await whoami(...job("allow: []\ndeny: []"))).accessRule).toEqual({ allow: [], deny: [] });
});

test("a job's file takes what `rule learn` prints, however it is pasted", async () => {
  const indented = (await learn()).replace(/^/gm, "  ");
  for (const text of [`allow: |\n${indented}\n`, `allow:\n${indented}`, await learn("--json")])
    expect((await whoami(...job(text))).accessRule.allow, text).toEqual(LEARNT);
});

test.each([
  ["label: a\nalow: read:acme", "line 2: unknown field 'alow'; did you mean allow?"],
  ["expires-in: 1h", "did you mean expiresIn?"],
  ["allow:", "line 1: allow: must be a string or a list"],
  ["label:", "line 1: label: has no value"],
  ["usageLimit:", "line 1: usageLimit: has no value"],
  ["deny: ''", "line 1: deny: It is empty"],
  ["audience: []", "line 1: audience: It is empty"],
  ["usageLimit: many", "line 1: usageLimit: It must be a whole number"],
  ["manage: 'false'", "line 1: manage: must be true or false"],
  ["expiresIn: 60", "put it in quotes"],
  ["url: http://127.0.0.1:1", "cannot be in a job's file; give --url"],
  ["allow: read:a\naccessRule: {allow: [read:b]}", "cannot go with allow or deny"],
  ["", "it is empty"],
])("a job's file with %j is refused, and nothing starts", async (text, cause) => {
  const ended = await run(...job(text), "--", "echo", "started").ended;
  expect(ended).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining(cause) });
});

test("a nested run keeps the outer one's expiry, unless it asks for its own", async () => {
  const nested = (...flags) => whoami("--expires-in", "8h", "--", process.execPath, TAPER, "run", ...flags);
  expect((await nested()).expiresAtTime).toBe(taper.in(8 * 3600));
  expect((await nested("--expires-in", "1h")).expiresAtTime).toBe(taper.in(3600));
  expect((await whoami()).expiresAtTime).toBe(taper.in(2 * 3600));
});

describe("when the token ends", () => {
  let server;
  beforeAll(async () => {
    server = await serveProcess();
  });
  /** A command that prints its token, and ends with its standard input. */
  async function started(flags, onTerm = "") {
    const script = `${onTerm}; console.log("token", process.env.TAPER_TOKEN); process.stdin.resume()`;
    const running = taperCommand(["run", "--no-manage", ...flags, "--", process.execPath, "-e", script], {
      env: { TAPER_URL: server.url, TAPER_TOKEN: await server.token(asAdmin) },
      input: null,
    });
    const [, token] = await running.sees(/token (\S+)\n/);
    return { ...running, revoke: () => ok(server.post("/revoke", asAdmin, { token }), 204) };
  }

  test.concurrent("it says so, and the command goes on", async () => {
    const [expiring, revoked] = await Promise.all([started(["--expires-in", "3s"]), started([])]);
    await revoked.revoke();
    await expiring.sees(/the command's token expired at \S+, so its requests are refused/);
    await revoked.sees(/the command's token was revoked, so its requests are refused/);
    for (const { process: child, ended } of [expiring, revoked]) {
      child.stdin.end();
      expect((await ended).code).toBe(0);
    }
  });

  test.concurrent.each([
    ["dies of SIGTERM", [], "", { signal: "SIGTERM" }],
    ["fails although it exits with 0", [], 'process.on("SIGTERM", () => process.exit(0))', { code: 1 }],
    ["is killed if it stays", [], 'process.on("SIGTERM", () => {})', { signal: "SIGKILL" }],
    ["is stopped under --renew too", ["--renew", "--expires-in", "30s"], "", { signal: "SIGTERM" }],
  ])("with --stop, a revoked command %s", async (_, flags, onTerm, ending) => {
    const running = await started(["--stop", ...flags], onTerm);
    await running.revoke();
    expect(await running.ended).toMatchObject({
      ...ending,
      stderr: expect.stringMatching(/revoked.*stopping/s),
    });
  });

  test.concurrent("with --stop, expiry ends the command", async () => {
    const { ended } = await started(["--stop", "--expires-in", "5s"]);
    expect(await ended).toMatchObject({
      signal: "SIGTERM",
      stderr: expect.stringMatching(/expired at.*stopping/s),
    });
  });
});
