import * as oauth from "openid-client";
import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, basic, bearer, from, ok, refused } from "../support/api.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";

const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
const ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token";
const SECRET = "p+ss wörd:100%&=";

describe.each(RUNTIMES)("OAuth on %s", (runtime) => {
  // A Worker has no listening address to default to, and its port is not known beforehand.
  const issuer = runtime === "workerd" ? "http://taper.example" : undefined;
  const taper = sharedTaper(runtime, { requireApiKey: "NO", issuer });
  const app = basic("acme/app", SECRET);
  const form = (path, parameters, headers = {}) =>
    taper.post(`/oauth/${path}`, headers, new URLSearchParams(parameters));
  const discover = (authentication, id = "acme/app", where = { algorithm: "oauth2" }) =>
    oauth.discovery(new URL(issuer ?? taper.url), id, undefined, authentication, {
      ...where,
      execute: [oauth.allowInsecureRequests],
      timeout: 300,
      [oauth.customFetch]: (url, init) => fetchOnce(taper.url + new URL(url).pathname, init),
    });
  const exchange = (config, subject_token, more) =>
    oauth.genericGrantRequest(config, EXCHANGE, { subject_token, subject_token_type: ACCESS_TOKEN, ...more });
  let client;
  beforeAll(async () => {
    const accessRule = { allow: ["all:acme/shop", "read:acme/docs"], deny: ["delete:*"] };
    await ok(taper.put("/users/acme/app", asAdmin, { password: SECRET, accessRule }), 201);
    client = await discover(oauth.ClientSecretBasic(SECRET));
  });

  test.each([
    ["basic", oauth.ClientSecretBasic],
    ["post", oauth.ClientSecretPost],
  ])("client credentials by client_secret_%s", async (_, method) => {
    const config = await discover(method(SECRET));
    const granted = await oauth.clientCredentialsGrant(config, {
      scope: "read:acme/shop read:acme/docs",
      unheard_of: "1",
    });
    expect(granted).toMatchObject({
      token_type: "bearer",
      expires_in: 7200,
      scope: "read:acme/shop read:acme/docs",
    });
    expect(await taper.allows(bearer(granted.access_token), "PUT", "/x/acme/shop")).toBe(false);
    for (const scope of ["all:acme", "openid"]) {
      await expect(oauth.clientCredentialsGrant(config, { scope })).rejects.toMatchObject({
        error: "invalid_scope",
      });
    }
  });

  test("Basic credentials need not be form-encoded, even with a stray %", async () => {
    const grant = { grant_type: "client_credentials" };
    const password = "ab+cd/ef==ghij";
    await ok(taper.put("/users/acme/raw", asAdmin, { password }), 201);
    await ok(form("token", grant, basic("acme/raw", password)));
    await ok(form("token", grant, basic("acme%2Fraw", encodeURIComponent(password))));
    await ok(form("token", grant, app));
    await refused(form("token", grant, basic("acme/raw", "100%")), 401, "invalid_client");
    await refused(taper.post("/login", basic("acme/raw", encodeURIComponent(password))), 401);
  });

  test("exchange is re-issue, and needs only the subject token", async () => {
    const anonymous = await discover(oauth.None(), "job");
    const parent = await taper.token(app, { expiresIn: "10m", limitAllow: "read:acme/shop" });
    const child = await exchange(anonymous, parent, { scope: "read:acme/shop/orders" });
    expect(child).toMatchObject({
      issued_token_type: ACCESS_TOKEN,
      expires_in: 600,
      scope: "read:acme/shop/orders",
    });
    for (const [more, error] of [
      [{ scope: "read:acme/docs" }, "invalid_scope"],
      [{ actor_token: parent, actor_token_type: ACCESS_TOKEN }, "invalid_request"],
      [{ requested_token_type: "urn:ietf:params:oauth:token-type:refresh_token" }, "invalid_request"],
    ]) {
      await expect(exchange(client, parent, more)).rejects.toMatchObject({ error });
    }
    await oauth.tokenRevocation(client, parent);
    expect(await taper.status(bearer(child.access_token))).toBe(401);
    await expect(exchange(anonymous, parent)).rejects.toMatchObject({
      error: "invalid_request",
      status: 400,
    });
  });

  test("a refresh may narrow the access token, and a refused one spends nothing", async () => {
    const { refreshToken } = await taper.login(app, { refresh: true });
    await expect(oauth.refreshTokenGrant(client, refreshToken, { scope: "all:*" })).rejects.toMatchObject({
      error: "invalid_scope",
    });
    await refused(
      form("token", { grant_type: "refresh_token", refresh_token: refreshToken }, asAdmin),
      400,
      "invalid_grant",
    );
    const narrow = await oauth.refreshTokenGrant(client, refreshToken, { scope: "read:acme/docs" });
    const whole = await oauth.refreshTokenGrant(client, narrow.refresh_token);
    expect([narrow.scope, whole.scope]).toEqual(["read:acme/docs", "all:acme/shop read:acme/docs"]);
    await oauth.tokenRevocation(client, whole.refresh_token, { token_type_hint: "access_token" });
    await expect(oauth.refreshTokenGrant(client, whole.refresh_token)).rejects.toMatchObject({
      error: "invalid_grant",
    });
  });

  test("audience and resource set the audience, which an exchange may only narrow", async () => {
    const targets = new URLSearchParams("audience=shop&audience=docs&resource=https://api.example/v1");
    const { access_token: parent } = await oauth.clientCredentialsGrant(client, targets);
    const audienceOf = async (token) => (await oauth.tokenIntrospection(client, token)).aud;
    expect(await audienceOf(parent)).toEqual(["shop", "docs", "https://api.example/v1"]);
    expect(await audienceOf((await exchange(client, parent)).access_token)).toHaveLength(3);
    const { access_token: child } = await exchange(client, parent, { audience: "shop" });
    expect(await audienceOf(child)).toEqual(["shop"]);
    const request = { method: "GET", path: "/x/acme/shop" };
    await ok(taper.post("/authorize", bearer(child), { ...request, audience: "shop" }));
    expect((await taper.forward(bearer(child), "GET", request.path)).status).toBe(401);
    await expect(exchange(client, child, { audience: "docs" })).rejects.toMatchObject({
      error: "invalid_target",
    });
    expect(await audienceOf(await taper.token(app))).toBeUndefined();
  });

  test.each([
    "resource=shop",
    "resource=https://api.example/%23part",
    "audience=two+words",
    Array.from({ length: 33 }, (_, i) => `audience=s${i}`).join("&"),
  ])("%s is invalid_target", async (targets) => {
    await refused(form("token", `grant_type=client_credentials&${targets}`, app), 400, "invalid_target");
  });

  test("an API key's audience binds a grant that comes with it", async () => {
    const headers = { ...app, ...(await taper.key("acme/shop-only", { audience: "shop" })) };
    const grant = { grant_type: "client_credentials" };
    const { access_token } = await ok(form("token", grant, headers));
    expect((await oauth.tokenIntrospection(client, access_token)).aud).toEqual(["shop"]);
    await refused(form("token", { ...grant, audience: "docs" }, headers), 400, "invalid_target");
    await refused(form("introspect", { token: await taper.token(asAdmin) }, headers), 403, "access_denied");
  });

  test("a refresh may pick an audience for the access token alone", async () => {
    const { refreshToken } = await taper.login(app, {
      refresh: true,
      audience: ["shop", "docs"],
      label: "nightly",
    });
    await expect(oauth.refreshTokenGrant(client, refreshToken, { audience: "mail" })).rejects.toMatchObject({
      error: "invalid_target",
    });
    const narrow = await oauth.refreshTokenGrant(client, refreshToken, { audience: "docs" });
    expect(await oauth.tokenIntrospection(client, narrow.access_token)).toMatchObject({
      aud: ["docs"],
      label: "nightly",
    });
    const whole = await oauth.refreshTokenGrant(client, narrow.refresh_token);
    expect((await oauth.tokenIntrospection(client, whole.access_token)).aud).toEqual(["shop", "docs"]);
  });

  test("introspection shows deny and bindings, to those who may see the token", async () => {
    const token = await taper.token({ ...app, ...from("192.0.2.1") }, { bindToIp: true, usageLimit: 2 });
    expect(await oauth.tokenIntrospection(client, token)).toMatchObject({
      ...{
        active: true,
        sub: "acme/app",
        exp: taper.now() / 1000 + 7200,
        scope: "all:acme/shop read:acme/docs",
      },
      ...{ deny: ["delete:*"], bound_ip: "192.0.2.1", usage_left: 2 },
    });
    const [auditor, outsider] = [
      await taper.user("acme/auditor", ["read:/tokens/acme/*"]),
      await taper.user("corp/eve"),
    ];
    expect((await ok(form("introspect", { token }, await taper.child(auditor)))).active).toBe(true);
    expect(await ok(form("introspect", { token }, outsider))).toEqual({ active: false });
    await refused(form("introspect", { token }), 401, "invalid_client");
    await refused(form("revoke", { token }, outsider), 400, "unauthorized_client");

    await oauth.tokenRevocation(client, token);
    await oauth.tokenRevocation(client, "junk");
    for (const inactive of [token, "junk", (await taper.login(app, { refresh: true })).refreshToken]) {
      expect(await oauth.tokenIntrospection(client, inactive)).toEqual({ active: false });
    }
  });

  test("introspection reports a token as inactive from the second that it expires", async () => {
    const token = await taper.token(app, { expiresIn: "10s" });
    await taper.advance(9);
    expect((await oauth.tokenIntrospection(client, token)).active).toBe(true);
    await taper.advance(1);
    expect(await oauth.tokenIntrospection(client, token)).toEqual({ active: false });
  });

  test("malformed requests get RFC 6749's errors", async () => {
    const grant = { grant_type: "client_credentials" };
    await refused(
      form("token", { ...grant, client_id: "acme/app", client_secret: "wrong" }),
      401,
      "invalid_client",
    );
    await refused(form("token", grant, await taper.child(app)), 401, "invalid_client");
    await refused(
      form("token", { ...grant, client_id: "acme/app", client_secret: SECRET }, asAdmin),
      400,
      "invalid_request",
    );
    await refused(
      form("token", "grant_type=client_credentials&scope=read:a&scope=read:b", asAdmin),
      400,
      "invalid_request",
    );
    await refused(form("token?scope=read:a", grant, asAdmin), 400, "invalid_request");
    await refused(form("token", { grant_type: "constructor" }, asAdmin), 400, "unsupported_grant_type");
    await refused(form("token", {}, asAdmin), 400, "invalid_request");
  });

  test("openid-client's default discovery finds the token endpoint", async () => {
    const config = await discover(oauth.ClientSecretBasic(SECRET), "acme/app", {});
    expect(await taper.status(bearer((await oauth.clientCredentialsGrant(config)).access_token))).toBe(200);
    expect(config.serverMetadata()).toMatchObject(client.serverMetadata());
  });

  test("the authorization endpoint exists, and redirects nobody", async () => {
    expect(client.serverMetadata().authorization_endpoint).toMatch(/\/oauth\/authorize$/);
    const asking = taper.get("/oauth/authorize?response_type=code&redirect_uri=https://app.example/");
    await refused(asking, 400, "unsupported_response_type");
  });

  test("the issuer is never taken from the request", async () => {
    const metadata = await ok(
      taper.get("/.well-known/oauth-authorization-server", { "x-forwarded-host": "evil.example" }),
    );
    expect(metadata.issuer).toBe(issuer ?? taper.url);
  });
});
