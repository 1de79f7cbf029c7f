// Changing a role while its members, and other roles, keep changing.

import { expect, onTestFinished, test, vi } from "vitest";
import { MAX_ENTRIES } from "../../../src/access/rules/entry.js";
import { RoleTable } from "../../../src/store/roles.js";
import { UserTable } from "../../../src/store/users.js";
import { asAdmin, basic, ok, PASSWORD, refused } from "../../support/api.js";
import { ownTaper } from "../../support/runtimes.js";

const BEFORE = { allow: ["read:acme/shop", "write:acme/shop"], deny: ["read:acme/vault"] };

async function withStaff() {
  const taper = await ownTaper("Node");
  const putRole = (name, accessRule, caller = asAdmin) =>
    taper.put(`/roles/acme/${name}`, caller, { accessRule });
  const join = (name, role, accessRule = {}) =>
    ok(taper.put(`/users/acme/${name}`, asAdmin, { password: PASSWORD, roles: [role], accessRule }), 201);
  await ok(putRole("staff", BEFORE), 201);
  await ok(putRole("guests", {}), 201);
  await join("ada", "staff");
  return { taper, putRole, join };
}

/** Runs `interfere` between the check of the members of `staff` and the write, on the first `times` attempts. */
function beforeEachWrite(times, interfere) {
  const { replace } = RoleTable.prototype;
  const attempts = { count: 0 };
  onTestFinished(() => vi.restoreAllMocks());
  vi.spyOn(RoleTable.prototype, "replace").mockImplementation(async function (role, ...rest) {
    if (role.name === "staff" && ++attempts.count <= times) await interfere(attempts.count);
    return replace.call(this, role, ...rest);
  });
  return attempts;
}

test.each([
  ["dropping an allow entry", { ...BEFORE, allow: ["read:acme/shop"] }],
  ["adding a deny entry", { ...BEFORE, deny: [...BEFORE.deny, "write:acme/shop"] }],
])("%s succeeds at once, whoever joins and whatever other role changes", async (_, after) => {
  const { taper, putRole, join } = await withStaff();
  let lateToken;
  const attempts = beforeEachWrite(Infinity, async (n) => {
    await Promise.all([join(`guest${n}`, "guests"), join(`late${n}`, "staff")]);
    await ok(putRole("guests", { allow: `read:acme/page${n}` }));
    await ok(taper.put("/roles/acme/staff", asAdmin, { accessRule: BEFORE, comment: `${n}` }));
    lateToken = await taper.child(basic(`acme/late${n}`));
  });
  await ok(putRole("staff", after));
  expect([attempts.count, await taper.status(lateToken)]).toEqual([1, 401]);
  expect((await ok(taper.get("/whoami", basic("acme/late1")))).accessRule).toEqual(after);
});

test.each([
  ["adding an allow entry", { ...BEFORE, allow: [...BEFORE.allow, "delete:acme/shop"] }],
  ["dropping a deny entry", { ...BEFORE, deny: [] }],
])("%s is judged for a member who joins meanwhile", async (_, after) => {
  const { taper, putRole, join } = await withStaff();
  const limitAllow = ["all:/users/acme/*", "all:acme/shop"];
  const manager = await taper.child(asAdmin, { limitAllow });
  beforeEachWrite(1, () => join("keeper", "staff", { allow: "read:acme/books" }));
  await refused(putRole("staff", after, manager), 403, "acme/keeper");
});

test("a change that gives is judged again when a member's other role changes meanwhile", async () => {
  const { taper, putRole } = await withStaff();
  await ok(
    taper.send("PATCH", "/users/acme/ada", asAdmin, [{ op: "add", path: "/roles/-", value: "guests" }]),
  );
  const manager = await taper.child(asAdmin, { limitAllow: ["all:/users/acme/*", "all:acme/shop"] });
  beforeEachWrite(1, () => ok(putRole("guests", { allow: "read:acme/vault" })));
  await refused(putRole("staff", { ...BEFORE, deny: [] }, manager), 403, "acme/ada");
});

test("a second look reads only the members who are new", async () => {
  const { putRole, join } = await withStaff();
  beforeEachWrite(3, (n) => join(`user${n}`, n === 2 ? "staff" : "guests"));
  const reads = vi.spyOn(UserTable.prototype, "findMany");
  await ok(putRole("staff", { allow: "all:acme" }));
  expect(reads.mock.calls.flat(2).map(({ name }) => name)).toEqual(["ada", "user2"]);
});

test("a member whose rules became too long while they joined has no rights, and can be deleted", async () => {
  const { taper, putRole, join } = await withStaff();
  const deny = Array.from({ length: MAX_ENTRIES - 1 }, (_, i) => `read:acme/${i}`);
  beforeEachWrite(1, () => join("padded", "staff", { deny }));
  await ok(putRole("staff", { ...BEFORE, deny: [...BEFORE.deny, "write:acme/shop"] }));
  expect((await ok(taper.get("/whoami", basic("acme/padded")))).accessRule).toEqual({ allow: [], deny: [] });
  await ok(taper.delete("/users/acme/padded", asAdmin), 204);
});
