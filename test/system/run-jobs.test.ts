// `taper run` for a day's work: flags from a file, and what happens as the token ends.

import { beforeAll, expect, test } from "vitest";
import { asAdmin } from "../support/api.js";
import { succeeds, TAPER, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";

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
