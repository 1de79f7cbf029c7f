// What a user of a release has when they upgrade: a store, secrets, and credentials of every kind.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { compactDecrypt, createLocalJWKSet, jwtVerify } from "jose";
import { expect } from "vitest";
import { basic, bearer, from, MANAGEMENT, ok, PASSWORD, refused, SELF_SERVICE } from "./api.js";
import { eventually } from "./processes.js";
import { scratch } from "./scratch.js";

export const HERE = from("192.0.2.1");
const PROVIDER_KEY = "k".repeat(32);
export const ada = basic("acme/Ada");
const item = (tokenVariant, provider = "Ada") => ({
  tokenVariant,
  consumer: "Ada",
  provider,
  target: "heat",
});
const form = (fields) => new URLSearchParams(fields);

/** A folder in which the release has made its own secrets, and has users and keys in its store, which is SQLite by default. */
export async function installRelease(released, postgresUrl) {
  const cwd = scratch();
  const store = postgresUrl ?? `sqlite:${join(cwd, "taper.db")}`;
  const flags = ["--store", store, "--trusted-proxies", "127.0.0.1", "--issuer", "http://taper.test"];
  const old = await released.serve(cwd, ...flags);
  const admin = basic("system/admin", readFileSync(join(cwd, "secrets/adminPassword"), "utf8").trim());
  const accessRule = { allow: ["all:acme"], deny: ["delete:acme/vault"] };
  await ok(old.put("/users/acme/Ada", admin, { password: PASSWORD, accessRule, groups: ["ops"] }), 201);
  const keyOf = async (name, body) => ({
    "x-api-key": (await ok(old.put(`/apikeys/acme/${name}`, admin, body), 201)).key,
    ...HERE,
  });
  const key = await keyOf("app", { allowedIps: ["192.0.2.0/24"], groups: ["ops"] });
  const robot = await keyOf("robot", { accessRule: { allow: ["read:acme"] } });
  const list = [{ systemName: "Pump", key: PROVIDER_KEY, algorithm: "A256GCM" }];
  await ok(old.post(`${MANAGEMENT}/encryption-key`, ada, { list }), 201);
  return {
    cwd,
    store,
    flags,
    old,
    admin,
    key,
    robot,
    start: (build, ...more) => build.serve(cwd, ...flags, ...more),
  };
}

/** Credentials of every kind that the release knows, each with what its issuer says of it. */
export async function issueEveryKind(taper, { key, robot }) {
  const [plain, revoked] = [await taper.child(ada), await taper.child(ada)];
  const pair = await taper.login({ ...ada, ...key }, { refresh: true });
  const oauth = async (headers, fields) =>
    bearer((await ok(taper.post("/oauth/token", headers, form(fields)))).access_token);
  const longRule = Array.from({ length: 150 }, (_, i) => `read:acme/project-${i}`);
  const alive = {
    password: ada,
    apiKey: robot,
    plain,
    narrowed: await taper.child(plain, { limitAllow: "read:acme", extraDeny: "read:acme/vault" }),
    deflated: await taper.child(plain, { limitAllow: longRule }),
    addressBound: { ...(await taper.child({ ...ada, ...HERE }, { bindToIp: true })), ...HERE },
    useLimited: await taper.child(ada, { usageLimit: 2 }),
    ofPair: { ...bearer(pair.token), ...key },
    ofKey: { ...(await taper.child(robot)), ...HERE },
    apiToken: {
      "x-api-token": (await taper.get("/users/acme/Ada", { ...ada, ...key })).headers.get("x-api-token"),
      ...HERE,
    },
    oauth: await oauth(ada, { grant_type: "client_credentials", scope: "read:acme" }),
    exchanged: await oauth(
      {},
      {
        grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
        subject_token: await taper.token(ada),
        subject_token_type: "urn:ietf:params:oauth:token-type:access_token",
      },
    ),
  };
  await ok(taper.forward(alive.useLimited, "GET", "/x/acme"));
  const dead = [revoked, await taper.child(revoked)];
  await ok(taper.post("/logout", revoked), 204);
  const meanings = {};
  for (const [kind, headers] of Object.entries(alive))
    meanings[kind] = await ok(taper.get("/whoami", headers));

  const list = [
    item("TIME_LIMITED_TOKEN_AUTH"),
    item("USAGE_LIMITED_TOKEN_AUTH"),
    item("RSA_SHA256_JSON_WEB_TOKEN_AUTH"),
    item("RSA_SHA512_JSON_WEB_TOKEN_AUTH"),
    item("BASE64_SELF_CONTAINED_TOKEN_AUTH", "Pump"),
  ];
  const expiresAt = new Date(Date.now() + 3_600_000).toISOString();
  const body = { list: list.map((entry) => ({ ...entry, expiresAt })) };
  const { entries } = await ok(taper.post(`${MANAGEMENT}/generate`, ada, body), 201);
  return { alive, dead, meanings, pair, serviceTokens: entries.map(({ token }) => token) };
}

export async function expectHonoured(taper, { key }, { alive, dead, meanings, pair, serviceTokens }) {
  for (const [kind, headers] of Object.entries(alive)) {
    const { subject, accessRule, id, expiresAtTime, usageLeft } = meanings[kind];
    const meaning = JSON.parse(JSON.stringify({ subject, accessRule, id, expiresAtTime, usageLeft }));
    expect(await ok(taper.get("/whoami", headers)), kind).toMatchObject(meaning);
  }
  for (const headers of dead) await eventually(() => taper.status(headers)).toBe(401);
  await refused(taper.get("/whoami", { ...alive.addressBound, ...from("192.0.2.2") }), 401, "address");
  await refused(taper.get("/whoami", { ...bearer(pair.token), ...HERE }), 401, "API key");
  await refused(taper.forward(alive.narrowed, "GET", "/x/acme/vault"), 403);
  await ok(taper.forward(alive.useLimited, "GET", "/x/acme"));
  await refused(taper.forward(alive.useLimited, "GET", "/x/acme"), 401);
  await ok(taper.get("/users/acme/Ada", await taper.child(alive.plain)));
  await ok(taper.post("/refresh", key, { refreshToken: pair.refreshToken }));

  const [timed, counted, rs256, rs512, encrypted] = serviceTokens;
  for (const token of [timed, counted])
    expect((await ok(taper.get(`${SELF_SERVICE}/verify/${token}`, ada))).verified).toBe(true);
  const keys = createLocalJWKSet(await ok(taper.get("/.well-known/jwks.json")));
  for (const token of [rs256, rs512]) await jwtVerify(token, keys);
  const list = [item("BASE64_SELF_CONTAINED_TOKEN_AUTH", "Pump")];
  const { entries } = await ok(taper.post(`${MANAGEMENT}/generate`, ada, { list }), 201);
  for (const token of [encrypted, entries[0].token]) await compactDecrypt(token, Buffer.from(PROVIDER_KEY));
}

export async function recordsOf(taper, { admin }) {
  // The release lists every column of an API key, so on an upgraded store it adds a field to its own contract.
  const { items } = await (await fetch(`${taper.url}/apikeys/acme`, { headers: admin })).json();
  const paths = ["/users/acme/Ada", "/users/system/admin", "/tokens"];
  return [
    // The first two releases give a key no `resourceVersion`.
    items.map(({ restrictions, resourceVersion: _, ...key }) =>
      restrictions ? { ...key, restrictions } : key,
    ),
    ...(await Promise.all(paths.map((path) => ok(taper.get(path, admin))))),
    await ok(taper.post(`${MANAGEMENT}/query`, ada)),
  ];
}

export const secretsOf = ({ cwd }) =>
  readdirSync(join(cwd, "secrets")).map((name) => [name, readFileSync(join(cwd, "secrets", name), "utf8")]);
