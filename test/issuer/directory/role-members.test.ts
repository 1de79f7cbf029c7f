// A change to a role is judged for each of its members, however many there are and however alike.

import { expect, onTestFinished, test, vi } from "vitest";
import { toRow } from "../../../src/store/user-record.js";
import { asAdmin, ok, PASSWORD, refused } from "../../support/api.js";
import { sharedTaper } from "../../support/runtimes.js";

const taper = sharedTaper("Node");
const putRole = (role, accessRule, caller = asAdmin) => taper.put(`/roles/${role}`, caller, { accessRule });
const addUser = (subject, record) =>
  ok(taper.put(`/users/${subject}`, asAdmin, { password: PASSWORD, ...record }), 201);
const managerOf = (organization) =>
  taper.child(asAdmin, { limitAllow: [`all:/users/${organization}/*`, `all:${organization}/shop`] });

test("a member who is stronger than the caller stops the change, even as the last of many", async () => {
  const manager = await managerOf("many");
  await ok(putRole("many/staff", {}), 201);
  for (let i = 0; i < 33; i++) await addUser(`many/member-${i}`, { roles: ["staff"] });
  await addUser("many/zoe", { roles: ["staff"], accessRule: { allow: "all:many" } });

  await refused(putRole("many/staff", { allow: "read:many/shop" }, manager), 403, "many/zoe");
  expect((await ok(taper.get("/roles/many/staff", asAdmin))).accessRule.allow).toEqual([]);

  await ok(taper.delete("/users/many/zoe", asAdmin), 204);
  await ok(putRole("many/staff", { allow: "read:many/shop" }, manager));
});

test("a stronger member is found beyond the first thousand names too", async () => {
  const manager = await managerOf("vast");
  await ok(putRole("vast/staff", {}), 201);
  await addUser("vast/zoe", { roles: ["staff"], accessRule: { allow: "all:vast" } });
  const { db, users } = taper.server.service.issuer.store;
  const zoe = await users.find({ organization: "vast", name: "zoe" });
  const names = Array.from({ length: 1000 }, (_, i) => `member-${i}`);
  const rows = names.map((name) =>
    toRow({ ...zoe, name, credentialId: name, ownRule: { allow: [], deny: [] } }),
  );
  const memberships = names.map((member) => ({ organization: "vast", role: "staff", member }));
  await db.atomically([...db.insertMany("users", rows), ...db.insertMany("roleMembers", memberships)]);

  await refused(putRole("vast/staff", { allow: "read:vast/shop" }, manager), 403, "vast/zoe");
});

test("members with the same rule of their own are still judged by their other roles", async () => {
  const manager = await managerOf("alike");
  await ok(putRole("alike/staff", {}), 201);
  await ok(putRole("alike/owner", { allow: "all:alike" }), 201);
  await addUser("alike/ada", { roles: ["staff"] });
  await addUser("alike/bob", { roles: ["staff", "owner"] });

  await refused(putRole("alike/staff", { allow: "read:alike/shop" }, manager), 403, "alike/bob");
});

test("a change that is overtaken every time gives up, and says why", async () => {
  await ok(putRole("busy/staff", {}), 201);
  const overtaken = vi
    .spyOn(Object.getPrototypeOf(taper.server.service.issuer.store.roles), "replace")
    .mockResolvedValue(false);
  onTestFinished(() => overtaken.mockRestore());

  await refused(
    putRole("busy/staff", { allow: "read:busy" }),
    409,
    "busy/staff or its members keep changing",
  );
});
