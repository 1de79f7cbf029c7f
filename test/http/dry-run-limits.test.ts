import { expect, test } from "vitest";
import { DryRunSlots } from "../../src/issuer/directory/dry-run-slots.js";
import { ok, PASSWORD } from "../support/api.js";
import { managing } from "../support/organization.js";
import { ownTaper } from "../support/runtimes.js";

const roles = (count) =>
  Array.from({ length: count }, (_, at) => ({
    action: "create",
    kind: "roles",
    name: `r${at}`,
    body: JSON.stringify({ accessRule: { allow: [] } }),
  }));

test("a subject has four dry runs at once, and each stops when its time is up", async () => {
  const taper = await ownTaper("Node");
  const [reader, other] = [
    await taper.child(await taper.user("acme/reader", ["read:acme"])),
    await taper.child(await taper.user("acme/other", ["read:acme"])),
  ];
  const dryRun = (caller, count) =>
    taper.post("/dry-run/acme", caller, { steps: roles(count), ignoreRights: true });
  const runs = Array.from({ length: 5 }, () => dryRun(reader, 5000));
  expect((await Promise.race(runs)).status).toBe(429);
  expect(await ok(dryRun(other, 1))).toEqual({ passed: 1 });

  taper.elapse(20);
  const stopped = (await Promise.all(runs)).filter(({ status }) => status === 200);
  expect(stopped.map(({ body }) => [body.passed < 5000, body.refusal])).toEqual(
    Array(4).fill([true, undefined]),
  );
  for (let round = 0; round < 5; round++) expect(await ok(dryRun(reader, 1))).toEqual({ passed: 1 });
});

test("a slot that is never released is free again when its time is up", () => {
  let nowMs = 0;
  const slots = new DryRunSlots(() => nowMs);
  for (let count = 0; count < 4; count++) slots.take("acme/ada");
  expect(() => slots.take("acme/ada")).toThrow("already has 4 dry runs");
  nowMs = 20_000;
  expect(slots.take("acme/ada").isOverdue()).toBe(false);
});

test("whoever keeps a subject's dry runs busy cannot stop it from applying a plan", async () => {
  const taper = await ownTaper("Node");
  await taper.user("acme/boss");
  for (let count = 0; count < 4; count++) taper.server.service.issuer.dryRuns.take("acme/boss");
  const boss = managing(taper, { user: "acme/boss", password: PASSWORD });
  const file = (allow) => ({ organization: "acme", apiKeys: { k: { accessRule: { allow } } } });
  await expect(boss.diff(file("read:other"))).rejects.toThrow("its rule goes beyond your own rights");
  expect(await boss.apply(file("read:acme"))).toHaveLength(1);
});
