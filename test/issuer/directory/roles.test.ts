import { beforeAll, describe, expect, test } from "vitest";
import { readCredentials } from "../../../src/contract/credentials.js";
import { authenticate } from "../../../src/issuer/authentication/authenticate.js";
import { resetPassword } from "../../../src/issuer/directory/password-reset.js";
import { changeOwnPassword, updateUser } from "../../../src/issuer/directory/users.js";
import { nodeArgon2id } from "../../../src/runtime/node/crypto/argon2.js";
import { hashPassword } from "../../../src/support/password-hash.js";
import { asAdmin, basic, ok, PASSWORD, refused } from "../../support/api.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../../support/runtimes.js";

describe.each(RUNTIMES)("roles on %s", (runtime) => {
  const taper = sharedTaper(runtime, { requireApiKey: "NO" });
  const putRole = (name, accessRule, caller = asAdmin, query = "") =>
    taper.put(`/roles/acme/${name}${query}`, caller, { accessRule });
  const putUser = (name, body, caller = asAdmin) =>
    taper.put(`/users/acme/${name}`, caller, { password: PASSWORD, ...body });
  const patch = (name, operation, caller = asAdmin) =>
    taper.send("PATCH", `/users/acme/${name}`, caller, [operation]);
  const ruleOf = async (caller) => (await ok(taper.get("/whoami", caller))).accessRule;
  let shopAdmin;
  beforeAll(async () => {
    shopAdmin = await taper.child(asAdmin, { limitAllow: ["all:/users/acme/*", "all:acme/shop"] });
  });

  test("a member's rule is joined with the role's, and a new rule revokes the members' tokens only", async () => {
    await ok(putRole("reader", { allow: "read:acme", deny: "read:acme/secret" }), 201);
    const record = await ok(
      putUser("ada", { accessRule: { allow: "write:acme/shop" }, roles: "reader" }),
      201,
    );
    expect(record).toMatchObject({ accessRule: { allow: ["write:acme/shop"], deny: [] }, roles: ["reader"] });
    const ada = basic("acme/ada");
    expect(await ruleOf(ada)).toEqual({
      allow: ["write:acme/shop", "read:acme"],
      deny: ["read:acme/secret"],
    });

    const token = await taper.child(ada, { refresh: true });
    const same = { accessRule: { allow: "read:acme", deny: "read:acme/secret" }, comment: "everyone" };
    await ok(taper.put("/roles/acme/reader", asAdmin, same));
    expect(await taper.status(token)).toBe(200);
    await ok(putRole("reader", { allow: "read:acme/docs" }));
    expect([await taper.status(token), await taper.status(shopAdmin)]).toEqual([401, 200]);
    expect((await ok(taper.get("/tokens/acme", asAdmin))).items).toEqual([]);
    expect(await ruleOf(await taper.child(ada))).toEqual({
      allow: ["write:acme/shop", "read:acme/docs"],
      deny: [],
    });
    expect((await ok(taper.get("/roles/acme", asAdmin))).items.map(({ name }) => name)).toEqual(["reader"]);

    await refused(taper.delete("/roles/acme/reader", asAdmin), 409, "in use");
    await ok(patch("ada", { op: "remove", path: "/roles/0" }));
    expect(await ruleOf(ada)).toEqual({ allow: ["write:acme/shop"], deny: [] });
    await ok(taper.delete("/roles/acme/reader", asAdmin), 204);
    await refused(patch("ada", { op: "add", path: "/roles/-", value: "reader" }), 400, "no role acme/reader");
  });

  test("nobody gives more than they have through a role, or changes a stronger user", async () => {
    await refused(putRole("wide", { allow: "read:acme" }, shopAdmin), 403, "beyond the caller's own");
    await ok(putRole("wide", { allow: "read:acme" }), 201);
    await refused(putUser("bob", { roles: "wide" }, shopAdmin), 403, "with the roles");
    await refused(putRole("wide", {}, shopAdmin), 403, "the role acme/wide");
    await refused(taper.delete("/roles/acme/wide", shopAdmin), 403, "the role acme/wide");

    await ok(putRole("fence", { deny: "all:acme/billing" }, shopAdmin), 201);
    await ok(putUser("cy", { accessRule: { allow: "all:acme/billing" }, roles: "fence" }), 201);
    await refused(putRole("fence", {}, shopAdmin), 403, "acme/cy would have");
    await refused(patch("cy", { op: "remove", path: "/roles" }, shopAdmin), 403, "beyond the caller's own");

    await ok(patch("cy", { op: "add", path: "/roles/-", value: "wide" }));
    await refused(putRole("fence", { deny: "all:*" }, shopAdmin), 403, "the rule of acme/cy");
    await ok(taper.delete("/users/acme/cy", asAdmin), 204);
    await ok(taper.delete("/roles/acme/fence", shopAdmin), 204);
  });

  test("the right is that on /users/<org>, and rights outside need consent", async () => {
    await refused(
      taper.get("/roles/acme", await taper.child(asAdmin, { limitAllow: "all:/roles/*" })),
      403,
      "/users/acme",
    );
    await refused(putRole("orders", { allow: "read:/api/orders/*" }), 400, "allowCrossOrganizationAccess");
    await ok(
      putRole("orders", { allow: "read:/api/orders/*" }, asAdmin, "?allowCrossOrganizationAccess=true"),
      201,
    );
    await refused(putRole("ORDERS", {}), 409, "case");
  });

  test("a role is no way round a deny entry for one of its members", async () => {
    await ok(putRole("crew", { allow: "read:acme/docs" }), 201);
    await ok(putUser("boss", { roles: "crew" }), 201);
    const fencedFrom = (name) => taper.child(asAdmin, { extraDeny: `write:/users/acme/${name}` });
    await refused(putRole("crew", {}, await fencedFrom("boss")), 403, "write:/users/acme/boss");
    expect((await ruleOf(basic("acme/boss"))).allow).toEqual(["read:acme/docs"]);
    await ok(putRole("crew", {}, await fencedFrom("other")));
  });

  test("a role that is sent back with its resourceVersion undoes nobody's change", async () => {
    const path = "/roles/acme/shared";
    const send = (body) => taper.put(path, asAdmin, body);
    const stale = async (body, cause) =>
      expect((await refused(send(body), 409, cause)).body.code).toBe("CONCURRENT_UPDATE");
    const fresh = { accessRule: { allow: "read:acme" }, resourceVersion: "" };
    const first = await ok(send(fresh), 201);
    await stale(fresh, "already exists");
    const fenced = await ok(send({ ...first, accessRule: { allow: "read:acme", deny: "read:acme/pay" } }));
    await stale({ ...first, comment: "late" }, "changed");
    const noted = await ok(send({ ...fenced, comment: "noted" }));
    await stale({ ...fenced, accessRule: {} }, "changed");
    await refused(send({ ...noted, name: "other" }), 400, "differs from the path");
    expect(await ok(taper.get(path, asAdmin))).toEqual(noted);
    expect((await ok(taper.get("/roles/acme", asAdmin))).items).toContainEqual(noted);

    const rivals = [
      { comment: "a" },
      { comment: "b" },
      { accessRule: {} },
      { accessRule: { deny: "all:*" } },
    ];
    const answers = await Promise.all(rivals.map((change) => send({ ...noted, ...change })));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
    await ok(taper.delete(path, asAdmin), 204);
    await stale(noted, "deleted");
  });

  test("sixteen roles can be changed at once", async () => {
    const admin = await taper.child(asAdmin);
    for (const [accessRule, status] of [
      [{}, 201],
      [{ allow: "read:bulk" }, 200],
    ])
      await Promise.all(
        [..."abcdefghijklmnop"].map((name) =>
          ok(taper.put(`/roles/bulk/${name}`, admin, { accessRule }), status),
        ),
      );
  });

  test("a joined list has 256 entries at most", async () => {
    const entries = (count) => Array.from({ length: count }, (_, i) => `read:acme/p${i}`);
    await ok(putRole("large", { allow: entries(200) }), 201);
    await refused(putUser("di", { accessRule: { allow: entries(57) }, roles: "large" }), 400, "256");
    await ok(putUser("di", { accessRule: { allow: entries(56) }, roles: "large" }), 201);
    await refused(putRole("large", { allow: entries(201) }), 400, "acme/di");
  });

  test("anyone can change their own password, with that password only", async () => {
    await ok(putUser("ed", { manage: false }), 201);
    const [ed, next] = [basic("acme/ed"), basic("acme/ed", "next")];
    const token = await taper.child(ed);
    for (const caller of [token, await taper.child(asAdmin)])
      await refused(taper.post("/password", caller, { newPassword: "next" }), 403, "Basic");
    await ok(taper.post("/password", ed, { newPassword: "next" }), 204);
    expect([await taper.status(ed), await taper.status(token)]).toEqual([401, 401]);
    expect((await ok(taper.get("/whoami", next))).manage).toBe(false);
  });

  test("whoever keeps changing a stolen password cannot outrun its reset", async () => {
    const { resourceVersion } = await ok(putUser("flo", {}), 201);
    await ok(taper.post("/password", basic("acme/flo"), { newPassword: "the thief's" }), 204);
    await ok(putUser("flo", { password: "reset", resourceVersion }));
    expect(await taper.status(basic("acme/flo", "the thief's"))).toBe(401);
  });
});

test("a manager's change neither undoes a user's change of password, nor queues behind it", async () => {
  const taper = await ownTaper("Node");
  const parties = [];
  const { issuer: real } = taper.server.service;
  const argon2id = (password, parameters, party) => {
    parties.push(party);
    return nodeArgon2id(password, parameters);
  };
  const issuer = { ...real, argon2id };
  const callerOf = async (subject) =>
    authenticate(issuer, readCredentials(await taper.user(subject)), { address: undefined, peer: undefined });
  const [manager, ada] = [await callerOf("acme/manager"), await callerOf("acme/ada")];
  const read = () => issuer.users.find({ organization: "acme", name: "ada" });

  const before = await read();
  await updateUser(issuer, manager, before, async () => {
    // The manager's change has read the record by now, with the old password in it.
    await changeOwnPassword(issuer, ada, "next");
    return { manage: false, resourceVersion: before.resourceVersion };
  });
  expect((await ok(taper.get("/whoami", basic("acme/ada", "next")))).manage).toBe(false);

  const after = await read();
  await updateUser(issuer, manager, after, async () => ({
    password: "reset",
    resourceVersion: after.resourceVersion,
  }));
  expect(new Set(parties.map((party) => party.split("/")[0])).size).toBe(2);
});

test("resetting the administrator takes it out of its roles", async () => {
  const taper = await ownTaper("Node");
  await ok(taper.put("/roles/system/r", asAdmin, { accessRule: {} }), 201);
  await ok(
    taper.send("PATCH", "/users/system/admin", asAdmin, [{ op: "add", path: "/roles/-", value: "r" }]),
  );
  const { store } = taper.server.service.issuer;
  await resetPassword(store, nodeArgon2id, { organization: "system", name: "admin" }, "reset");
  await ok(taper.delete("/roles/system/r", basic("system/admin", "reset")), 204);
});

test("a write that was judged against older roles or members changes nothing", async () => {
  const taper = await ownTaper("Node");
  const { roles, users } = taper.server.service.issuer.store;
  await ok(taper.put("/roles/acme/r", asAdmin, { accessRule: {} }), 201);
  const role = await roles.find({ organization: "acme", name: "r" });
  const seen = await roles.version("acme");
  await ok(taper.put("/users/acme/ada", asAdmin, { password: PASSWORD, roles: "r" }), 201);
  const late = { ...role, comment: "late" };
  const other = { ...role, accessRule: { allow: ["read:acme"], deny: [] } };
  const token = await taper.child(basic("acme/ada"));
  const writes = [
    roles.replace(late, role, seen),
    roles.replace(late, other),
    roles.replace(late, late),
    roles.setComment(late, other),
    roles.remove(role),
  ];
  expect(await Promise.all(writes)).toEqual(Array(5).fill(false));
  await taper.server.service.issuer.revocations.catchUp();
  expect(await taper.status(token)).toBe(200);

  const ada = await users.find({ organization: "acme", name: "ada" });
  await ok(taper.put("/roles/acme/r", asAdmin, { accessRule: { allow: "all:acme" } }));
  const bob = { ...ada, name: "bob" };
  expect(await users.create(bob, { organization: "acme", rules: seen.rules })).toBe(false);
  expect((await ok(taper.get("/users/acme", asAdmin))).items).toEqual(["ada"]);
});

test("without a store, roles come from a setting, and an edit ends the members' tokens", async () => {
  const passwordHash = await hashPassword(nodeArgon2id, PASSWORD);
  const start = (allow, name = "reader") =>
    ownTaper("Node", {
      store: "none",
      users: [{ organization: "acme", name: "ada", passwordHash, roles: ["reader"] }],
      roles: [{ organization: "acme", name, accessRule: { allow }, resourceVersion: "pasted in" }],
    });
  const taper = await start("read:acme");
  const token = await taper.child(basic("acme/ada"));
  expect(await taper.allows(token, "GET", "/x/acme")).toBe(true);
  expect((await ok(taper.get("/roles/acme/reader", token))).accessRule.allow).toEqual(["read:acme"]);
  await refused(taper.delete("/roles/acme/reader", asAdmin), 501);
  expect([
    await (await start("read:acme")).status(token),
    await (await start("all:acme")).status(token),
  ]).toEqual([200, 401]);
  await expect(start("read:acme", "other")).rejects.toThrow(
    "users: acme/ada: the roles setting has no acme/reader",
  );
});
