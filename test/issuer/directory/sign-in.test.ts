import { SignJWT } from "jose";
import { beforeAll, describe, expect, test } from "vitest";
import { resetPassword } from "../../../src/issuer/directory/password-reset.js";
import { readIdentityProviders } from "../../../src/settings/identity-providers.js";
import { asAdmin, basic, bearer, from, ok, PASSWORD, refused } from "../../support/api.js";
import { newSigningKey } from "../../support/identity-provider.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../../support/runtimes.js";

const key = newSigningKey("ec", { namedCurve: "P-256" });
const people = {
  organization: "acme",
  roles: { eng: ["dev"], ops: ["dev", "wide"], "/bosses": ["boss"], new: ["absent"] },
  adminRoles: ["boss"],
};
const provider = (name, more, issuer = `https://${name}.example`) => ({
  ...{ name, issuer, audience: "cli", jwks: { keys: [key.published] } },
  ...(more && { people: { ...people, ...more } }),
});
const identityProviders = [
  provider("corp", {}),
  provider("entra", { nameClaim: "upn", groupsClaim: "/app/roles", lifetime: "1h", publicClientSecret: "s" }),
  provider(
    "google",
    { roles: { "*": "dev" }, adminRoles: [], claims: { hd: "acme.example" } },
    "https://accounts.google.com",
  ),
  provider("ci"),
];

function identity(taper, sub, claims, at = "corp", { privateKey } = key) {
  const now = taper.now() / 1000;
  const { issuer } = identityProviders.find(({ name }) => name === at);
  const usual = { iss: issuer, aud: "cli", iat: now, exp: now + 3600, email_verified: true, groups: ["eng"] };
  return new SignJWT({ ...usual, sub, email: `${sub}@acme.example`, ...claims })
    .setProtectedHeader({ alg: "ES256" })
    .sign(privateKey);
}

const signInAt = async (taper, sub, claims, { at = "corp", headers, ...body } = {}) =>
  taper.post(`/signin/${at}`, headers, { identityToken: await identity(taper, sub, claims, at), ...body });

async function makeRoles(taper, admin = asAdmin) {
  for (const [role, allow] of Object.entries({ dev: "read:acme/orders", wide: "all:acme", boss: "all:acme" }))
    await ok(taper.put(`/roles/acme/${role}`, admin, { accessRule: { allow } }), 201);
}

describe.each(RUNTIMES)("signing in on %s", (runtime) => {
  const taper = sharedTaper(runtime, { identityProviders, signedAudiences: "signing" });
  let admin;
  beforeAll(async () => {
    admin = await taper.child(asAdmin, { expiresIn: "20h" });
    await makeRoles(taper, admin);
  });
  const signIn = (...args) => signInAt(taper, ...args);
  const tokenOf = async (...args) => bearer((await ok(signIn(...args))).token);
  const pathOf = (sub) => `/users/acme/${sub}@acme.example`;
  const userOf = (sub) => ok(taper.get(pathOf(sub), admin));
  const auditLines = () => (taper.log().match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
  const logged = (part) => expect.poll(auditLines).toContainEqual(expect.objectContaining(part));

  test("anyone is told how, for a provider that signs people in", async () => {
    expect(await ok(taper.get("/signin/entra"))).toEqual({
      ...{ issuer: "https://entra.example", clientId: "cli", publicClientSecret: "s" },
      ...{ scopes: ["openid", "email", "profile"], redirectUri: "http://127.0.0.1/callback" },
    });
    await refused(taper.get("/signin/none"), 404, "signs people in");
    await refused(taper.get("/signin/ci"), 404, "signs people in");
    await refused(signIn("ada", {}, { at: "ci" }), 404, "signs people in");
  });

  test("the first sign-in makes the user, and the same groups then change nothing", async () => {
    const { token, ...answer } = await ok(signIn("ada"));
    expect(answer).toEqual({
      accessRule: { allow: ["read:acme/orders"], deny: [] },
      expiresAtTime: taper.in(12 * 3600),
      manage: false,
    });
    const user = await userOf("ada");
    expect(user).toMatchObject({ roles: ["dev"], person: { issuer: "https://corp.example", sub: "ada" } });
    const [subject, externalSubject] = ["acme/ada@acme.example", "ada"];
    await logged({ event: "changed", what: "user_created", target: subject, externalSubject });
    await logged({ event: "issued", subject, externalSubject });
    for (const groups of [["other", "eng", "constructor", 7], "eng"]) await ok(signIn("ada", { groups }));
    expect(await userOf("ada")).toEqual(user);
    expect(await taper.status(bearer(token))).toBe(200);
  });

  test("first sign-ins at the same moment all work", async () => {
    const tokens = await Promise.all(["x", "x", "x", "y", "z"].map((sub) => tokenOf(`twin-${sub}`)));
    for (const token of tokens) expect(await taper.status(token)).toBe(200);
  });

  test("other groups end the earlier tokens, and an older identity token cannot undo that", async () => {
    const older = await identity(taper, "bo", { groups: ["ops"] });
    const job = await taper.child(
      bearer((await ok(taper.post("/signin/corp", {}, { identityToken: older }))).token),
    );
    await taper.advance(1);
    const demoted = await tokenOf("bo");
    expect(await taper.status(job)).toBe(401);
    await refused(taper.post("/signin/corp", {}, { identityToken: older }), 401, "older than");
    expect(await taper.status(demoted)).toBe(200);
    expect((await userOf("bo")).roles).toEqual(["dev"]);
  });

  const losses = {
    "a manager's change": (sub) =>
      ok(taper.send("PATCH", pathOf(sub), admin, [{ op: "replace", path: "/roles", value: ["dev"] }])),
    "a manager's deletion": (sub) => ok(taper.delete(pathOf(sub), admin), 204),
    "her own deletion": (sub, own) => ok(taper.delete(pathOf(sub), own), 204),
    "a later sign-in": (sub) => ok(signIn(sub, { iat: taper.now() / 1000 })),
    "a later sign-in that is refused": (sub) => refused(signIn(sub, { groups: [] }), 403),
  };

  test.each(Object.keys(losses).flatMap((loss) => [-100, 0, 60].map((ahead) => [loss, ahead])))(
    "after %s, an ID token from a clock that is %i s ahead never brings the role back, and a later one does",
    async (loss, ahead) => {
      const sub = `lost-${Object.keys(losses).indexOf(loss)}-${ahead}`;
      const asBoss = () => identity(taper, sub, { groups: "/bosses", iat: taper.now() / 1000 + ahead });
      const send = (identityToken) => taper.post("/signin/corp", {}, { identityToken, manage: true });
      const kept = await asBoss();
      await losses[loss](sub, bearer((await ok(send(kept))).token));
      for (const seconds of [0, 20, 41, 100]) {
        await taper.advance(seconds);
        await refused(send(kept), 401, "older than");
      }
      expect((await ok(send(await asBoss()))).accessRule.allow).toEqual(["all:acme"]);
    },
  );

  test("a loss holds up neither the roles that stay, nor another loss, nor anyone else", async () => {
    await ok(signIn("una", { groups: ["ops", "/bosses"] }));
    for (const groups of ["ops", "ops", "eng"]) await ok(signIn("una", { groups }));
    await refused(signIn("una", { groups: "ops" }), 401, `sign in again after ${taper.in(60)}`);
    await ok(signIn("vic", { groups: "ops" }));
  });

  test.each([
    [{ groups: ["sales"] }, "no group in the claim 'groups' has a role"],
    [{ groups: undefined }, "has no claim 'groups'"],
    [{ groups: undefined, _claim_names: { groups: "src1" } }, "too many groups"],
    [{ groups: ["eng", "new"] }, "no role acme/absent"],
    [{ groups: [], email: "renamed@acme.example" }, "no group"],
  ])("with %j it is refused, ends what the person held, and makes no user", async (claims, cause) => {
    await taper.advance(61);
    const held = await tokenOf("cy");
    await refused(signIn("cy", claims), 403, cause);
    expect(await taper.status(held)).toBe(401);
    expect(await userOf("cy")).not.toHaveProperty("roles");
    await refused(signIn("stranger", claims), 403, cause);
    await refused(taper.get(pathOf("stranger"), admin), 404);
  });

  test("a person is their issuer and sub, and takes over nobody", async () => {
    const local = await taper.user("acme/local@acme.example");
    const held = await tokenOf("di");
    for (const email of ["local@acme.example", "di@acme.example", "DI@acme.example"])
      await refused(signIn("impostor", { email }), 409, "taken");
    await refused(
      signIn("di", { upn: "di@acme.example", app: { roles: "ops" } }, { at: "entra" }),
      409,
      "taken",
    );
    const renamed = await tokenOf("di", { email: "diana@acme.example" });
    expect(await ok(taper.get("/whoami", renamed))).toMatchObject({ subject: "acme/di@acme.example" });
    for (const credentials of [local, held]) expect(await taper.status(credentials)).toBe(200);
  });

  test.each([
    [{ email_verified: false }, "not verified"],
    [{ email_verified: undefined }, "not verified"],
    [{ email_verified: "false" }, "not verified"],
    [{ email: undefined }, "no claim 'email'"],
    [{ email: "a/b@acme.example" }, "cannot be a user's name"],
    [{ email: "key:a" }, "cannot be a user's name"],
    [{ sub: undefined }, "'sub'"],
    [{ sub: "a\u0000" }, "'sub'"],
    [{ iat: undefined }, "'iat'"],
    [{ aud: "other" }, "'aud'"],
    [{ aud: ["cli", "other"], azp: "other" }, "'azp'"],
    [{ iss: "https://entra.example" }, "'iss'"],
  ])("an identity token with %j is refused", async (claims, cause) => {
    const identityToken = await identity(taper, "eve", claims);
    const sent =
      "sub" in claims ? await identity(taper, claims.sub, { email: "eve@acme.example" }) : identityToken;
    await refused(taper.post("/signin/corp", {}, { identityToken: sent }), 401, cause);
    await refused(taper.get(pathOf("eve"), admin), 404);
  });

  test("the identity token must be the provider's and recent, and the lifetime counts from it", async () => {
    const forged = await identity(taper, "fay", {}, "corp", newSigningKey("ec", { namedCurve: "P-256" }));
    await refused(taper.post("/signin/corp", {}, { identityToken: forged }), 401, "did not sign");
    const aged = (seconds) => signIn("fay", { iat: taper.now() / 1000 - seconds });
    expect((await ok(aged(300))).expiresAtTime).toBe(taper.in(12 * 3600 - 300));
    expect((await ok(aged(-60))).expiresAtTime).toBe(taper.in(12 * 3600));
    for (const seconds of [301, -61]) await refused(aged(seconds), 401, "'iat'");
  });

  test("Entra's and Google's tokens, and addresses with odd signs", async () => {
    const entra = { upn: "o'gil+x", app: { roles: ["eng"] }, email_verified: undefined };
    expect((await ok(signIn("gil", entra, { at: "entra" }))).expiresAtTime).toBe(taper.in(3600));
    await ok(taper.get("/users/acme/o_gil_x", admin));
    const held = await tokenOf("hal", { hd: "acme.example", groups: undefined }, { at: "google" });
    await refused(signIn("hal", { hd: "other.example" }, { at: "google" }), 403, "'hd'");
    expect(await taper.status(held)).toBe(401);
  });

  test("it narrows as /login does, and a bad body changes nothing", async () => {
    await refused(signIn("ida", {}, { limitAlow: "read:acme" }), 400, "limitAllow");
    await refused(taper.get(pathOf("ida"), admin), 404);
    const wish = { expiresIn: "5m", limitAllow: "read:acme/orders/7", audience: "shop" };
    expect(await ok(signIn("ida", {}, wish))).toMatchObject({
      expiresAtTime: taper.in(300),
      audience: ["shop"],
    });
    await refused(signIn("ida", {}, { limitAllow: "all:acme" }), 403, "limitAllow");
    const once = await tokenOf("ida", {}, { usageLimit: 1 });
    expect((await taper.forward(once, "GET", "/v1/acme/orders")).status).toBeLessThan(300);
    expect((await taper.forward(once, "GET", "/v1/acme/orders")).status).toBe(401);
    const tied = await tokenOf("ida", {}, { bindToIp: true, headers: from("192.0.2.1") });
    expect(await taper.status({ ...tied, ...from("192.0.2.2") })).toBe(401);
    expect((await ok(signIn("ida", {}, { audience: "signing" }))).token.split(".")).toHaveLength(3);
    const keyed = await tokenOf("ida", {}, { headers: await taper.key("acme/beside") });
    await ok(taper.delete("/apikeys/acme/beside", admin), 204);
    expect(await taper.status(keyed)).toBe(401);
  });

  test("a manager's restrictions stay, the tie cannot be edited, and revoking ends every job", async () => {
    await ok(signIn("jo"));
    const edit = async (change) => taper.put(pathOf("jo"), admin, { ...(await userOf("jo")), ...change });
    await ok(edit({ accessRule: { deny: "read:acme/orders/9" }, manage: false, roles: ["boss"] }));
    await refused(edit({ person: { issuer: "https://corp.example", sub: "other" } }), 400, "person");
    await ok(taper.send("PATCH", pathOf("jo"), admin, [{ op: "add", path: "/groups/-", value: "g" }]));
    await taper.advance(61);
    const { token, accessRule } = await ok(signIn("jo"));
    expect(accessRule).toEqual({ allow: ["read:acme/orders"], deny: ["read:acme/orders/9"] });
    await refused(signIn("jo", {}, { manage: true }), 403, "manage");

    const job = await taper.child(bearer(token));
    await ok(taper.delete("/tokens/acme/jo@acme.example", admin), 204);
    expect(await taper.status(job)).toBe(401);
    const later = await tokenOf("jo");
    await ok(taper.post("/revoke", admin, { organization: "acme" }), 204);
    expect(await taper.status(later)).toBe(401);
    const last = await tokenOf("jo");
    expect(await taper.status(last)).toBe(200);
    await ok(taper.delete(pathOf("jo"), admin), 204);
    await taper.advance(61);
    await ok(signIn("jo"));
    expect(await taper.status(last)).toBe(401);
  });

  test("a person who is tied to addresses signs in only from there", async () => {
    await ok(signIn("pat"));
    await ok(taper.put(pathOf("pat"), admin, { ...(await userOf("pat")), allowedIps: ["192.0.2.1"] }));
    await refused(signIn("pat"), 401, "not allowed from");
    const tied = await tokenOf("pat", {}, { headers: from("192.0.2.1") });
    expect(await taper.status({ ...tied, ...from("192.0.2.1") })).toBe(200);
    expect(await taper.status(tied)).toBe(401);
  });

  test("being deleted and signing in again sheds no restriction, unless a manager could lift it", async () => {
    const asBoss = () => tokenOf("nia", { groups: "/bosses" }, { manage: true });
    await asBoss();
    const deny = "read:acme/salaries";
    await ok(
      taper.send("PATCH", pathOf("nia"), admin, [{ op: "add", path: "/accessRule/deny/-", value: deny }]),
    );
    const colleague = await tokenOf("oz", { groups: "ops" }, { manage: true });
    await refused(taper.delete(pathOf("nia"), await asBoss()), 403, "their own user");
    await refused(taper.delete(pathOf("nia"), colleague), 403, "adminRoles");
    await refused(
      taper.delete(pathOf("nia"), await taper.child(admin, { extraDeny: deny })),
      403,
      "next sign-in",
    );
    await ok(taper.delete("/tokens/acme/nia@acme.example", colleague), 204);
    await ok(taper.delete(pathOf("nia"), admin), 204);
  });

  test("a manager who is tied to an address cannot lift a person's addresses by deleting them", async () => {
    await tokenOf("pia");
    const tie = [{ op: "add", path: "/allowedIps/-", value: "192.0.2.0/24" }];
    await ok(taper.send("PATCH", pathOf("pia"), admin, tie));
    const tied = await taper.child(admin, { bindToIp: true });
    await refused(taper.delete(pathOf("pia"), tied), 403, "the caller's own addresses");
    await ok(taper.delete(pathOf("pia"), admin), 204);
  });

  test("a person never has a password or a refresh token, and no token outlasts the lifetime", async () => {
    const asBoss = (body) => signIn("kim", { groups: "/bosses" }, { manage: true, ...body });
    const { token, expiresAtTime } = await ok(asBoss({ expiresIn: "13h" }));
    expect(expiresAtTime).toBe(taper.in(12 * 3600));
    const boss = bearer(token);
    expect((await taper.login(boss, { expiresIn: "13h" })).expiresAtTime).toBe(expiresAtTime);
    await refused(asBoss({ refresh: true }), 403, "refresh");
    await refused(taper.post("/login", boss, { refresh: true }), 403, "refresh");
    await refused(taper.post("/password", boss, { newPassword: PASSWORD }), 403);
    for (const caller of [boss, admin]) {
      const record = { ...(await userOf("kim")), password: PASSWORD };
      await refused(taper.put(pathOf("kim"), caller, record), 400, "cannot have a password");
      const patch = [{ op: "add", path: "/password", value: PASSWORD }];
      await refused(taper.send("PATCH", pathOf("kim"), caller, patch), 400, "cannot have a password");
    }
    await refused(taper.post("/login", basic("acme/kim@acme.example")), 401, "wrong user name or password");
  });

  test("only the members of adminRoles give lasting access, while others still read and delete", async () => {
    await taper.user("acme/puppet", []);
    await taper.key("acme/existing", { accessRule: {} });
    const accessRule = { allow: "read:acme/orders" };
    const changes = [
      ["PUT", "/users/acme/made", { password: PASSWORD, accessRule }],
      ["PATCH", "/users/acme/puppet", [{ op: "add", path: "/roles/-", value: "dev" }]],
      ["PUT", "/roles/acme/made", { accessRule }],
      ["PUT", "/apikeys/acme/made", { accessRule }],
      ["POST", "/apikeys/acme/existing/rotate", {}],
      ["PUT", "/workloads/acme/made", { provider: "ci", claims: { sub: "me" }, accessRule }],
    ];
    const [operator, boss] = [
      await tokenOf("lee", { groups: "ops" }, { manage: true }),
      await tokenOf("max", { groups: "/bosses" }, { manage: true }),
    ];
    for (const [method, path, body] of changes) {
      for (const caller of [operator, await taper.child(operator)])
        await refused(taper.send(method, path, caller, body), 403, "adminRoles");
      expect((await taper.send(method, path, boss, body)).status, path).toBeLessThan(300);
    }
    await ok(taper.get("/users/acme", operator));
    await ok(taper.delete("/users/acme/made", operator), 204);
    await refused(taper.get("/users/acme", await tokenOf("lee", { groups: "ops" })), 403, "manage: false");
  });
});

test("gaining roles spends the allowance, and a removal still works once it is spent", async () => {
  const taper = await ownTaper("Node", { identityProviders, revocationsPerUser: 1 });
  await makeRoles(taper);
  await ok(signInAt(taper, "ada"));
  const held = await ok(signInAt(taper, "ada", { groups: "ops" }));
  await refused(signInAt(taper, "ada", { groups: ["ops", "/bosses"] }), 429);
  await refused(signInAt(taper, "ada", { groups: [] }), 403);
  expect(await taper.status(bearer(held.token))).toBe(401);
});

test("the operator's password reset leaves a person without one", async () => {
  const taper = await ownTaper("Node", { identityProviders });
  await makeRoles(taper);
  await ok(signInAt(taper, "ada"));
  const { store, argon2id } = taper.server.service.issuer;
  const resetting = resetPassword(
    store,
    argon2id,
    { organization: "acme", name: "ada@acme.example" },
    PASSWORD,
  );
  await expect(resetting).rejects.toThrow("cannot have a password");
});

test("it needs a store that older releases cannot open", async () => {
  const older = await ownTaper("Node", { identityProviders, storeFormat: 2 });
  await makeRoles(older);
  await refused(signInAt(older, "ada"), 409, "storeFormat=3");
  const storeless = await ownTaper("Node", { identityProviders, store: "none" });
  await refused(storeless.get("/signin/corp"), 501, "store");
  await refused(signInAt(storeless, "ada"), 501, "store");
});

test.each([
  [{ organization: "System" }, "cannot be system"],
  [{ roles: {} }, "gives nobody a role"],
  [{ roles: ["dev"] }, "roles of each group"],
  [{ roles: { eng: ["acme/dev"] } }, "roles.eng"],
  [{ adminRoles: ["bos"] }, "no group has the role 'bos'"],
  [{ groupClaim: "g" }, "did you mean groupsClaim"],
  [{ lifetime: 12 }, "unit"],
  [{ redirectUri: "https://taper.example/callback" }, "127.0.0.1 or localhost"],
  [{ scopes: "email,groups" }, "scopes"],
  [{ claims: { email: ["*@acme.example", "!intern@acme.example"] } }, "excludes nothing"],
  [{ claims: { email_verified: true } }, "every tenant", "https://accounts.google.com"],
])("the setting %j is refused", (more, cause, issuer) => {
  expect(() => readIdentityProviders(JSON.stringify([provider("corp", more, issuer)]))).toThrow(cause);
});
