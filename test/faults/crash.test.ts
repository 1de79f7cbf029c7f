import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { apiOf, asAdmin, basic, bearer, ok, PASSWORD, SETTINGS } from "../support/api.js";
import { effort, seed } from "../support/effort.js";
import { environmentOf, listening, taperCommand } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const ROUNDS = effort > 1 ? 500 : 50;
const USES = 1_000_000;

test(`after kill -9 in the middle of writes, ${ROUNDS} times over, all that was acknowledged is there`, {
  timeout: 3_600_000,
}, async () => {
  const cwd = scratch();
  const start = async () => {
    const running = await listening(
      taperCommand(["serve"], { cwd, env: environmentOf({ ...SETTINGS, port: 0, auditLog: "off" }) }),
    );
    return { ...running, ...(await apiOf(running.url)) };
  };
  const acknowledged = { users: [], keys: [], revoked: [], spent: 0 };
  let taper = await start();
  const root = await taper.child(asAdmin, { expiresIn: "1d" });
  const limited = await taper.child(root, { usageLimit: USES });
  let serial = 0;

  const writes = [
    async () => {
      const name = `acme/u${serial++}`;
      await ok(taper.put(`/users/${name}`, root, { password: PASSWORD }), 201);
      acknowledged.users.push(name);
    },
    async () => {
      const { key } = await ok(taper.put(`/apikeys/acme/k${serial++}`, root, { accessRule: {} }), 201);
      acknowledged.keys.push(key);
    },
    async () => {
      const token = await taper.token(root);
      await ok(taper.post("/logout", bearer(token)), 204);
      acknowledged.revoked.push(token);
    },
    async () => {
      await ok(taper.forward(limited, "GET", "/"));
      acknowledged.spent++;
    },
  ];

  for (const delayMs of fc.sample(fc.noBias(fc.nat(40)), { seed, numRuns: ROUNDS })) {
    await Promise.all(writes.map((write) => write()));
    const writing = writes.map(async (write) => {
      // Ends when the connection does. Any wrong answer before that fails the test.
      const error = await (async () => {
        for (;;) await write();
      })().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(TypeError);
    });
    await sleep(delayMs);
    expect((await taper.stop("SIGKILL")).signal).toBe("SIGKILL");
    await Promise.all(writing);
    taper = await start();
  }

  for (const name of acknowledged.users) await ok(taper.get(`/users/${name}`, root));
  expect(await taper.status(basic(acknowledged.users.at(-1)))).toBe(200);
  for (const key of acknowledged.keys) expect(await taper.status({ "x-api-key": key })).toBe(200);
  for (const token of acknowledged.revoked) expect(await taper.status(bearer(token))).toBe(401);
  // A use whose answer was cut off may be spent too: at most one a round.
  const unacknowledged = USES - (await ok(taper.get("/whoami", limited))).usageLeft - acknowledged.spent;
  expect(unacknowledged).toBeGreaterThanOrEqual(0);
  expect(unacknowledged).toBeLessThanOrEqual(ROUNDS);
});
