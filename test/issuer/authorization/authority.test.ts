// A request counts by the authority that its caller has when it takes effect, not when its headers arrived.

import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, test } from "vitest";
import { readCredentials } from "../../../src/contract/credentials.js";
import { authenticate } from "../../../src/issuer/authentication/authenticate.js";
import { login } from "../../../src/issuer/tokens/login.js";
import {
  asAdmin,
  basic,
  bearer,
  MANAGEMENT,
  ok,
  PASSWORD,
  refused,
  SELF_SERVICE,
} from "../../support/api.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../../support/runtimes.js";

const PATIENT = { requestTimeout: "5m" };

/** Sends the headers now, and gives the function that sends the body and gives the status. */
async function hold(taper, method, path, headers, body) {
  const sending = request(taper.url + path, { method, headers, agent: false });
  // A refusal may come before the body, and close the connection under it.
  sending.on("error", () => {});
  const answered = once(sending, "response");
  await new Promise((sent) => sending.write(" ", sent));
  await ok(taper.get("/healthz"));
  return async () => {
    sending.end(JSON.stringify(body));
    return (await answered)[0].resume().statusCode;
  };
}

const setPassword = (value) => [{ op: "replace", path: "/password", value }];

describe.each(RUNTIMES)("a held request on %s", (runtime) => {
  const taper = sharedTaper(runtime, PATIENT);

  test("cannot undo a password reset", async () => {
    const ada = await taper.user("acme/ada");
    const held = [];
    for (const caller of [ada, await taper.child(ada)])
      held.push(await hold(taper, "PATCH", "/users/acme/ada", caller, setPassword("the thief's")));
    await ok(taper.send("PATCH", "/users/acme/ada", asAdmin, setPassword("reset")));
    for (const finish of held) expect(await finish()).toBe(401);
    expect(await taper.status(basic("acme/ada", "reset"))).toBe(200);
  });

  test("gets nothing for a deleted key, or an expired token", async () => {
    const key = await taper.key("acme/old", { accessRule: { allow: "all:*" } });
    const brief = await taper.child(asAdmin, { expiresIn: "5s" });
    const list = [{ tokenVariant: "TIME_LIMITED_TOKEN_AUTH", consumer: "A", provider: "B", target: "c" }];
    const held = [];
    for (const caller of [key, brief]) {
      held.push(await hold(taper, "PUT", "/apikeys/acme/new", caller, {}));
      held.push(await hold(taper, "POST", "/login", caller, {}));
      held.push(await hold(taper, "POST", "/authorize", caller, { method: "GET", path: "/" }));
      held.push(await hold(taper, "POST", `${MANAGEMENT}/generate?unbound=true`, caller, { list }));
    }
    await ok(taper.delete("/apikeys/acme/old", asAdmin), 204);
    await taper.advance(9);
    for (const finish of held) expect(await finish()).toBe(401);
    await ok(taper.get("/apikeys/acme/new", asAdmin), 404);
  });

  test("a provider that is made again inherits no provider key", async () => {
    const pump = await taper.user("plant/Pump");
    const key = { key: "k".repeat(32), algorithm: "A256GCM" };
    await ok(taper.post(`${SELF_SERVICE}/encryption-key`, pump, key), 201);
    await ok(taper.delete("/users/plant/Pump", asAdmin), 204);
    await ok(taper.delete(`${SELF_SERVICE}/encryption-key`, await taper.user("plant/Pump")), 204);
  });
});

test("every write is checked in the store, even by an instance that has not yet heard of the revocation", async () => {
  const identityProviders = [
    { name: "ci", issuer: "https://ci.example", audience: "taper", jwks: { keys: [{ kty: "EC" }] } },
  ];
  const workload = { provider: "ci", claims: { sub: "job" }, accessRule: {} };
  const providerKey = { key: "k".repeat(16) };
  const item = { tokenVariant: "TIME_LIMITED_TOKEN_AUTH", provider: "Ada", target: "level" };
  const informed = await ownTaper("Node", { identityProviders });
  const ada = { ...(await informed.user("acme/Ada")), ...(await informed.key("acme/app")) };
  const other = await informed.token(await informed.user("acme/bob"));
  await informed.key("acme/old");
  await ok(informed.put("/roles/acme/old", ada, { accessRule: {} }), 201);
  await ok(informed.put("/workloads/acme/old", ada, workload), 201);
  const behind = await ownTaper("Node", {
    identityProviders,
    store: `sqlite:${informed.file}`,
    revocationLag: "1h",
    maxStaleness: "1h",
  });
  expect(await behind.status(ada)).toBe(200);
  await ok(informed.delete("/apikeys/acme/app", asAdmin), 204);
  const lists = ["/users?expand=true", "/apikeys", "/roles/acme", "/workloads/acme", "/tokens"];
  const state = () => Promise.all(lists.map((path) => ok(informed.get(path, asAdmin))));
  const before = await state();

  for (const [method, path, body] of [
    ["PUT", "/users/acme/new", { password: PASSWORD }],
    ["PATCH", "/users/acme/bob", setPassword("the thief's")],
    ["DELETE", "/users/acme/bob"],
    ["POST", "/password", { newPassword: "the thief's" }],
    ["PUT", "/apikeys/acme/new", {}],
    ["POST", "/apikeys/acme/old/rotate"],
    ["DELETE", "/apikeys/acme/old"],
    ["PUT", "/roles/acme/new", { accessRule: {} }],
    ["PUT", "/roles/acme/old", { accessRule: {}, comment: "late" }],
    ["PUT", "/roles/acme/old", { accessRule: { allow: "all:acme" } }],
    ["DELETE", "/roles/acme/old"],
    ["PUT", "/workloads/acme/new", workload],
    ["PUT", "/workloads/acme/old", workload],
    ["DELETE", "/workloads/acme/old"],
    ["POST", "/login", { refresh: true }],
    ["POST", "/revoke", { token: other }],
    ["POST", "/revoke", { subject: "acme/bob", id: "a".repeat(22) }],
    ["POST", "/revoke", { organization: "acme" }],
    ["DELETE", "/tokens/acme/bob"],
    ["POST", `${MANAGEMENT}/generate`, { list: [{ ...item, consumer: "Ada" }] }],
    ["POST", `${SELF_SERVICE}/encryption-key`, providerKey],
    ["DELETE", `${SELF_SERVICE}/encryption-key`],
  ])
    await refused(behind.send(method, path, ada, body), 401, "so nothing was changed");
  expect(await state()).toEqual(before);
  expect([await informed.status(bearer(other)), await informed.status(basic("acme/Ada"))]).toEqual([
    200, 200,
  ]);
});

test("nothing is signed for a caller whose key was deleted while its password was being checked", async () => {
  const taper = await ownTaper("Node", { signedAudiences: "shop" });
  const { issuer } = taper.server.service;
  const headers = { ...(await taper.user("acme/ada")), apiKey: (await taper.key("acme/app"))["x-api-key"] };
  const caller = await authenticate(issuer, readCredentials(headers), {
    address: undefined,
    peer: undefined,
  });
  const signing = () => login(issuer, caller, { audience: ["shop"] });
  expect((await signing()).token.split(".")).toHaveLength(3);
  await ok(taper.delete("/apikeys/acme/app", asAdmin), 204);
  await expect(signing()).rejects.toMatchObject({ status: 401 });
});

test("nothing is signed for a token that was revoked by its id during the login", async () => {
  const taper = await ownTaper("Node", { signedAudiences: "shop" });
  const { issuer } = taper.server.service;
  const headers = await taper.child(await taper.user("acme/ada"));
  const caller = await authenticate(issuer, readCredentials(headers), {
    address: undefined,
    peer: undefined,
  });
  await ok(taper.post("/revoke", asAdmin, { subject: "acme/ada", id: caller.grant.id }), 204);
  await expect(login(issuer, caller, { audience: ["shop"] })).rejects.toMatchObject({ status: 401 });
});

test("a held request gets nothing once its token's key has been dropped", async () => {
  const taper = await ownTaper("Node", PATIENT);
  const finish = await hold(taper, "PUT", "/apikeys/acme/new", await taper.child(asAdmin), {});
  const { settings } = taper.server.service.issuer;
  await taper.server.reload({ ...settings, secretKey: new Uint8Array(32).fill(1) });
  expect(await finish()).toBe(401);
});
