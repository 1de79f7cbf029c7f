import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, bearer, ok, refused, SELF_SERVICE } from "../../support/api.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../../support/runtimes.js";

describe.each(RUNTIMES)("revoking by name on %s", (runtime) => {
  const taper = sharedTaper(runtime);
  const statuses = (...callers) => Promise.all(callers.map(taper.status));
  const idOf = async (caller) => (await ok(taper.get("/whoami", caller))).id;
  const revoke = (caller, body) => taper.post("/revoke", caller, body);
  const item = { tokenVariant: "TIME_LIMITED_TOKEN_AUTH", provider: "Ada", target: "heat" };
  const serviceToken = async (caller) =>
    (await ok(taper.post(`${SELF_SERVICE}/generate`, caller, item), 201)).token;
  const verifies = async (token) => (await ok(taper.get(`${SELF_SERVICE}/verify/${token}`, ada))).verified;
  let ada;
  let bob;
  let key;
  beforeAll(async () => {
    [ada, bob] = [await taper.user("acme/Ada"), await taper.user("corp/bob", ["read:corp"])];
    key = await taper.key("acme/app", { accessRule: { allow: "read:acme" } });
  });

  test("an id ends that token and its descendants, under its own subject only", async () => {
    const parent = await taper.child(ada);
    const job = await taper.child(parent);
    const [child, service, id] = [await taper.child(job), await serviceToken(job), await idOf(job)];
    await ok(revoke(bob, { subject: "corp/bob", id }), 204);
    await refused(revoke(bob, { subject: "acme/Ada", id }), 403, "/tokens/acme/Ada");
    await refused(
      revoke(await taper.child(ada, { limitAllow: "read:acme" }), { subject: "acme/Ada", id }),
      403,
    );
    await refused(
      revoke(await taper.child(ada, { manage: false }), { subject: "acme/Ada", id }),
      403,
      "manage",
    );
    await refused(revoke({}, { subject: "acme/Ada", id }), 401);
    await refused(revoke(asAdmin, { subject: "acme/ada", id }), 404, "acme/ada");
    expect([await statuses(job, child), await verifies(service)]).toEqual([[200, 200], true]);

    await ok(revoke(ada, { subject: "acme/Ada", id }), 204);
    expect([await statuses(parent, job, child), await verifies(service)]).toEqual([[200, 401, 401], false]);
  });

  test("a key's token goes by the key's subject, and no other kind of id has any effect", async () => {
    const [ofKey, ofPair] = [
      await taper.child(key),
      { ...(await taper.child({ ...ada, ...key }, { refresh: true })), ...key },
    ];
    const { apiKeyId, pairId } = await ok(taper.get("/whoami", ofPair));
    for (const subject of ["acme/Ada", "acme/key:app"]) {
      for (const id of [apiKeyId, pairId])
        await refused(revoke(asAdmin, { subject, id }), 400, "not of a token");
    }
    expect(await statuses(key, ofKey, ofPair)).toEqual([200, 200, 200]);
    await ok(revoke(key, { subject: "acme/key:app", id: await idOf(ofKey) }), 204);
    expect(await statuses(key, ofKey, ofPair)).toEqual([200, 401, 200]);
  });

  test.each([
    {},
    { organization: "" },
    { organization: null },
    { everything: false },
    { subject: "acme/Ada" },
    { organization: "acme", everything: true },
    { subject: "acme", id: "a".repeat(22) },
    { subject: "acme/Ada", id: "" },
  ])("%j names nothing", (body) => refused(revoke(asAdmin, body), 400));

  test("a request that the rule allows spends a use, though it finds nothing", async () => {
    const twice = await taper.child(asAdmin, { usageLimit: 2 });
    await ok(revoke(twice, { subject: "acme/nobody", id: "a".repeat(22) }), 404);
    await ok(revoke(twice, { organization: "nobody" }), 404);
    expect((await ok(taper.get("/whoami", twice))).usageLeft).toBe(0);
  });

  test("a form on another site cannot spend the password that a browser remembers", async () => {
    const form = { ...asAdmin, "sec-fetch-site": "cross-site", origin: "https://elsewhere.example" };
    await refused(revoke(form, { everything: true }), 403, "another site");
    await refused(taper.post("/system/purge", form, { mode: "all" }), 403, "another site");
  });

  test("nor over plain HTTP, where a browser sends Origin and no Sec-Fetch-Site", async () => {
    const form = (origin) => ({ ...asAdmin, origin });
    for (const origin of ["http://elsewhere.example", "null"])
      await refused(taper.post("/password", form(origin), { newPassword: "a=b" }), 403, "another site");
    await ok(taper.post("/system/purge", form(taper.url), { dryRun: true }));
  });

  test("revoking wholesale is no way round a deny entry", async () => {
    const fenced = await taper.child(asAdmin, { extraDeny: "delete:/tokens/acme/Ada" });
    const token = await taper.child(ada);
    for (const body of [{ organization: "acme" }, { everything: true }])
      await refused(revoke(fenced, body), 403, "delete:/tokens/acme/Ada");
    await ok(revoke(fenced, { organization: "corp" }), 204);
    expect(await statuses(token)).toEqual([200]);
  });

  test("an organisation's tokens of every kind end together, and its passwords and keys live", async () => {
    const pair = await taper.login({ ...ada, ...key }, { refresh: true });
    const apiToken = { "x-api-token": (await taper.get("/whoami", key)).headers.get("x-api-token") };
    const tokens = [
      await taper.child(await taper.child(ada)),
      await taper.child(key),
      apiToken,
      { ...bearer(pair.token), ...key },
    ];
    const [service, elsewhere] = [await serviceToken(ada), await taper.child(bob)];
    await refused(revoke(bob, { organization: "acme" }), 403, "/tokens/acme");
    await refused(revoke(asAdmin, { organization: "Acme" }), 404, "Acme");
    expect(await statuses(...tokens)).toEqual([200, 200, 200, 200]);

    await ok(revoke(tokens[0], { organization: "acme" }), 204);
    expect([await statuses(...tokens), await verifies(service)]).toEqual([[401, 401, 401, 401], false]);
    await refused(taper.post("/refresh", key, { refreshToken: pair.refreshToken }), 401, "revoked");
    expect((await ok(taper.get("/tokens/acme", ada))).items).toEqual([]);
    expect(await statuses(elsewhere, await taper.child(ada), await taper.child(key))).toEqual([
      200, 200, 200,
    ]);
  });

  test("everything takes the right on /tokens", async () => {
    const tokens = [
      await taper.child(ada),
      await taper.child(bob),
      await taper.child(key),
      await taper.child(asAdmin),
    ];
    await refused(revoke(ada, { everything: true }), 403, "DELETE /tokens");
    await ok(revoke(asAdmin, { everything: true }), 204);
    expect(await statuses(...tokens, await taper.child(bob), await taper.child(key))).toEqual([
      401, 401, 401, 401, 200, 200,
    ]);
  });
});

test("in a store of format 2, revoking an organisation ends its keys' tokens, and the keys go on working", async () => {
  const taper = await ownTaper("Node", { storeFormat: 2 });
  const key = await taper.key("acme/job", { accessRule: { allow: "read:acme" } });
  const token = await taper.child(key);
  expect(await taper.status(token)).toBe(200);
  await ok(taper.post("/revoke", asAdmin, { organization: "acme" }), 204);
  await refused(taper.get("/whoami", token), 401, "revoked");
  expect(await taper.status(await taper.child(key))).toBe(200);
});
