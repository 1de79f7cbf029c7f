import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { asAdmin, ok, refused } from "../support/api.js";
import { serveProcess } from "../support/processes.js";

test("when the system refuses to grow the file, a revocation is a 503 and not a false success", async () => {
  const taper = await serveProcess();
  const token = await taper.child(asAdmin);
  await taper.key("acme/first");
  const limitFiles = (bytes) => execFileSync("prlimit", [`--pid=${taper.process.pid}`, `--fsize=${bytes}:`]);

  limitFiles(statSync(join(taper.cwd, "data/taper.db-wal")).size);
  await refused(taper.post("/logout", token), 503, "store");
  await refused(taper.put("/apikeys/acme/second", asAdmin), 503, "store");
  expect(await taper.status(token)).toBe(200);

  limitFiles("unlimited");
  await ok(taper.post("/logout", token), 204);
  await taper.stop("SIGKILL");
  expect(await (await serveProcess({}, taper.cwd)).status(token)).toBe(401);
});
