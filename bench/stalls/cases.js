// The costliest input that we know for each route. A case is a route as OpenAPI names it, a description, and a
// function that prepares one request or a list of them. The cases that destroy stored data come last.

import { identityToken } from "../identity-provider.js";
import { times } from "../material.js";
import { basic, bearer, PASSWORD } from "../servers.js";
import {
  admin,
  boss,
  clerk,
  createUser,
  deepestList,
  escapedList,
  keySecret,
  largestList,
  largestRule,
  longName,
  mark,
  SIZES,
} from "./world.js";

const MANAGEMENT = "/consumerauthorization/authorization/mgmt/token";
const SELF = "/consumerauthorization/authorization-token";
const USER = "/users/{organization}/{name}";
const KEY = "/apikeys/{organization}/{name}";
const ROLE = "/roles/{organization}/{name}";
const WORKLOAD = "/workloads/{organization}/{name}";
const ANYWHERE = "?allowCrossOrganizationAccess=true";
const FORM = { "content-type": "application/x-www-form-urlencoded" };
const KIB = 1024;

/** For a case whose data is gone afterwards. */
const ONCE = { rounds: 1 };
/** For a case that takes seconds. BENCH_QUICK leaves these out. */
const SLOW = { rounds: 1, slow: true };

const UNSEALED = { status: 400, says: "the token would have" };

const largestWish = (salt) => ({ limitAllow: deepestList(salt), extraDeny: deepestList(`no${salt}`) });
const login = (taper, body) => taper.call("POST", "/login", clerk, body);
/** One that the server has not opened yet. */
const largestToken = async ({ taper, salt }) => (await login(taper, largestWish(salt))).token;
const form = (fields, headers) => ({
  headers: { ...FORM, ...headers },
  body: String(new URLSearchParams(fields)),
});

/** Tokens that the server has not opened yet. */
const batchOf =
  (count, wish) =>
  async ({ taper, salt }) => {
    const tokens = [];
    for (let i = 0; i < count; i++) tokens.push({ token: (await login(taper, wish(`${salt}-${i}`))).token });
    return { headers: {}, body: { tokens }, says: "recheckMs" };
  };

async function nearMisses({ taper, salt }) {
  const extraDeny = times(256, (i) => `read:/*${"a".repeat(230)}${salt}${mark(i)}`);
  return bearer((await login(taper, { limitAllow: [], extraDeny })).token);
}

const LONGEST_PATH = `/${"a".repeat(16 * KIB - 1)}`;
const asking = (path) => async (world) => ({
  headers: await nearMisses(world),
  body: { method: "GET", path },
});

/** Each segment is read in several ways, and must be folded before it is compared with a loose entry. */
const ambiguousPath = (segments, padding) =>
  `/${times(segments, () => `${"%C3%89".repeat(padding)}%2Fa%5Cb%2541;c`).join("/")}`;

const askingLoosely =
  (path, says, more) =>
  async ({ taper, salt }) => {
    await createUser(taper, salt, {
      allow: escapedList(salt).with(-1, "all:*"),
      deny: escapedList(`no${salt}`),
    });
    return { headers: basic(`plant/${salt}`), body: { method: "GET", path, ...more }, says };
  };

/** Every claim matches only by the last of its alternatives. */
const widestClaims = Object.fromEntries(
  times(31, (i) => [`c${i}`, times(64, (j) => (j === 63 ? "last*" : `${"a".repeat(40)}${j}*`))]),
);

const largestWorkload = (salt) => ({
  provider: "ci",
  claims: { owner: "plant", ...widestClaims },
  accessRule: {
    ...largestRule(salt),
    allow: largestList(salt).map((entry) => entry.replace(/(\/[^/]+){3}$/, "/{owner}")),
  },
});

/** Close to its limit of 16 KiB. */
const largestIdentity = () =>
  identityToken({
    owner: "plant",
    ...Object.fromEntries(times(31, (i) => [`c${i}`, times(85, (j) => (j === 84 ? "last" : "a"))])),
  });

async function aboutLargestWorkload({ taper, salt }, request) {
  await taper.call("PUT", `/workloads/plant/${salt}`, admin, largestWorkload(salt));
  return { path: `/workloads/plant/${salt}`, ...request };
}

async function aboutLargestRole({ taper, salt }, request) {
  const path = `/roles/plant/${salt}`;
  await taper.call("PUT", path + ANYWHERE, admin, { accessRule: largestRule(salt) });
  return { path, ...request };
}

const changingRole =
  (name) =>
  ({ salt }) => ({
    path: `/roles/plant/${name}${ANYWHERE}`,
    body: { accessRule: { allow: `read:/${salt}-00` } },
  });

const dryRun = (steps) => ({
  path: "/dry-run/plant",
  body: { steps, allowCrossOrganizationAccess: true },
  says: "passed",
});
const roleStep = (action, name, accessRule) => ({
  ...{ action, kind: "roles", name },
  body: JSON.stringify({ accessRule }),
});

async function aboutLargestUser({ taper, salt }, request) {
  const { resourceVersion } = await createUser(taper, salt, largestRule(salt));
  return { path: `/users/plant/${salt}${ANYWHERE}`, ...request(resourceVersion) };
}

const patching = (operations, status) => (world) =>
  aboutLargestUser(world, () => ({ body: operations(world), status }));

const item = (i, fields) => ({
  tokenVariant: "USAGE_LIMITED_TOKEN_AUTH",
  consumer: "Clerk",
  provider: longName("Provider", i),
  target: longName("target", i),
  ...fields,
});

const providerKeys = () => ({
  list: times(1000, (i) => ({
    systemName: longName("Provider", i),
    key: "k".repeat(32),
    algorithm: "A256GCM",
  })),
});

const plain = (route, path) => [route, "its only input", () => ({ path })];
const page = (route, path) => [route, "the largest page", () => ({ path })];

// biome-ignore format: each case reads best with its route and description on one line
export const CASES = [
  ...["/healthz", "/readyz", "/capabilities", "/metrics", "/openapi", "/.well-known/oauth-authorization-server", "/.well-known/openid-configuration", "/.well-known/jwks.json", `${SELF}/public-key`]
    .map((path) => plain(`GET ${path}`)),

  ["POST /login", "the largest token, from another", async (world) => ({
    headers: bearer(await largestToken(world)),
    body: { limitAllow: deepestList(world.salt).toReversed() },
  })],
  ["POST /login", "256 new entries against 256, too large to seal", ({ salt }) => ({
    body: { limitAllow: largestList(salt) }, ...UNSEALED,
  })],
  ["POST /login", "entries padded to the body limit, 1,200 times", ({ salt }) => times(1200, (i) => ({
    headers: clerk, body: { limitAllow: `read:/${salt}/a-segment-of-its-own-${i}`.padEnd(255 * KIB) },
  })), SLOW],
  ["POST /login", "256 escaped entries against 256 loose deny entries, too large to seal", async ({ taper, salt }) => {
    await createUser(taper, salt, { allow: escapedList(salt), deny: escapedList(`no${salt}`) });
    return { headers: basic(`plant/${salt}`), body: { limitAllow: escapedList(salt).toReversed() }, ...UNSEALED };
  }],
  ["POST /login", "a signed token with 16 entries, beside the largest deny list", ({ salt }) => ({
    body: { limitAllow: times(16, (i) => `read:/${salt}/${mark(i)}`), audience: "reports" },
  })],
  ["POST /login", "the same with the largest entries, too large to compare", ({ salt }) => ({
    body: { limitAllow: largestList(salt), audience: "reports" }, status: 403,
  })],
  ["POST /refresh", "the largest pair", async ({ taper, salt }) => ({
    headers: {},
    body: { refreshToken: (await login(taper, { ...largestWish(salt), refresh: true })).refreshToken },
  })],
  ["POST /logout", "the largest token", async (world) => ({ headers: bearer(await largestToken(world)) })],
  ["POST /revoke", "the largest token", async (world) => ({ body: { token: await largestToken(world) } })],
  ["POST /token-state", "the largest token", async (world) => ({ headers: {}, body: { token: await largestToken(world) } })],
  ["POST /guard/batch", "as many of the largest tokens as fit", batchOf(36, largestWish)],
  ["POST /guard/batch", "256 short tokens, each with the largest rule that is parsed in one go", batchOf(256, (salt) => ({
    limitAllow: deepestList(salt).slice(0, 32),
  }))],
  ["POST /dry-run/{organization}", "5,000 small steps", ({ salt }) =>
    dryRun(times(5000, (i) => roleStep("create", `${salt}-${i}`, { allow: `read:plant/${i}` }))), SLOW],
  ["POST /dry-run/{organization}", "4 MB of the largest rules", ({ salt }) =>
    dryRun(times(30, (i) => roleStep("create", `${salt}-${i}`, largestRule(`${salt}-${i}`)))), SLOW],
  ["GET /whoami", "100 of the largest tokens, twice each", async ({ taper, salt }) => {
    const requests = [];
    for (let i = 0; i < 100; i++) {
      const headers = bearer(await largestToken({ taper, salt: `${salt}-${i}` }));
      requests.push({ headers }, { headers });
    }
    return requests;
  }, SLOW],
  ["GET /whoami", "every API key with the largest rule", ({ scale }) =>
    times(scale * SIZES.rules, (i) => ({ headers: { "x-api-key": keySecret(i) } })), SLOW],
  ["GET /whoami", "an API key with the largest rule in escaped entries", ({ round }) => ({
    headers: { "x-api-key": keySecret(`-escaped${round}`) },
  })],
  ["POST /authorize", "256 near misses on a 16 KiB path", asking(LONGEST_PATH)],
  ["POST /authorize", "the same on a 250 KB path", asking(`/${"a".repeat(250_000)}`)],
  ["POST /guard", "256 near misses on a 16 KiB path", asking(LONGEST_PATH)],
  ["POST /authorize", "loose deny entries on a 16 KiB path outside ASCII", askingLoosely(`/${"é".repeat(8000)}`, "allowed by")],
  ["POST /authorize", "loose deny entries on every reading of a long path", askingLoosely(ambiguousPath(1, 200), "allowed by")],
  ["POST /authorize", "loose deny entries on every reading of a deep path", askingLoosely(ambiguousPath(5, 1), "allowed by")],
  ["POST /authorize", "a 16 KiB path with too many readings", askingLoosely(ambiguousPath(600, 1), "too many readings")],
  ["POST /guard", "the largest rule, with an audience and an address, spending nothing", askingLoosely(ambiguousPath(5, 1), "allowed by", {
    audience: "reports", address: "192.0.2.1", spend: false,
  })],
  ["GET /forward", "256 near misses on a 16 KiB path", async (world) => ({
    headers: { ...(await nearMisses(world)), "x-forwarded-method": "GET", "x-forwarded-uri": LONGEST_PATH },
    status: 403,
  })],

  ["POST /oauth/token", "the largest token exchanged for 256 entries", async (world) => form({
    grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
    subject_token: await largestToken(world),
    subject_token_type: "urn:ietf:params:oauth:token-type:access_token",
    scope: deepestList(world.salt).toReversed().join(" "),
  })],
  ["POST /oauth/token", "a form of 30,000 fields", () => ({
    ...form(times(30_000, (i) => [`f${mark(i)}`, "1"])), status: 400,
  })],
  ["POST /oauth/introspect", "the largest signed token", async ({ taper, salt }) => {
    const wish = { limitAllow: times(256, (i) => `read:/${salt}/${mark(i)}`), audience: "reports" };
    return form({ token: (await login(taper, wish)).token }, boss);
  }],
  ["POST /oauth/introspect", "the largest token", async (world) => form({ token: await largestToken(world) }, boss)],
  ["POST /oauth/revoke", "the largest token", async (world) => form({ token: await largestToken(world) }, boss)],

  page("GET /users", "/users"),
  ["GET /users", "the largest page of the largest rules", () => ({ path: "/users?expand=true" })],
  ["GET /users/{organization}", "the largest page of the largest rules", () => ({ path: "/users/plant?expand=true" })],
  page("GET /users/{organization}", "/users/plant"),
  [`GET ${USER}`, "the largest rule", () => ({ path: "/users/plant/Consumer0" })],
  [`PUT ${USER}`, "the largest rule replaced by another", (world) => aboutLargestUser(world, (resourceVersion) => ({
    body: { resourceVersion, password: PASSWORD, accessRule: largestRule(`new${world.salt}`) },
  }))],
  [`PUT ${USER}`, "rules too large to compare", ({ salt }) => ({
    path: `/users/plant/${salt}${ANYWHERE}`,
    body: { password: PASSWORD, accessRule: { allow: largestList(salt), deny: largestList(`no${salt}`) } },
    status: 403,
  })],
  [`PUT ${USER}`, "the largest rule in escaped entries", ({ salt }) => ({
    path: `/users/plant/${salt}${ANYWHERE}`,
    headers: clerk,
    body: { password: PASSWORD, accessRule: { allow: escapedList(salt), deny: escapedList(`no${salt}`) } },
  })],
  [`PUT ${USER}`, "16 roles that make the largest rule", async ({ taper, salt }) => {
    const { allow, deny } = largestRule(salt);
    const roles = times(16, (i) => `${salt}-${i}`);
    for (const [i, role] of roles.entries()) {
      const accessRule = { allow: allow.slice(16 * i, 16 * i + 16), deny: deny.slice(16 * i, 16 * i + 16) };
      await taper.call("PUT", `/roles/plant/${role}${ANYWHERE}`, admin, { accessRule });
    }
    return { path: `/users/plant/${salt}${ANYWHERE}`, body: { password: PASSWORD, roles } };
  }],
  [`PUT ${USER}`, "16 roles that each have the largest rule", ({ salt }) => ({
    path: `/users/plant/${salt}`, body: { password: PASSWORD, roles: times(16, (i) => `role${i}`) }, status: 400,
  })],
  [`PATCH ${USER}`, "the largest rule replaced, and copied 510 times", patching(({ salt }) => [
    { op: "replace", path: "/accessRule/allow", value: largestList(`new${salt}`) },
    ...times(510, () => ({ op: "copy", from: "/accessRule/allow", path: "/groups" })),
    { op: "remove", path: "/groups" },
  ])],
  [`PATCH ${USER}`, "the largest rule in escaped entries", (world) => aboutLargestUser(world, () => ({
    headers: clerk,
    body: [{ op: "replace", path: "/accessRule", value: { allow: escapedList(world.salt), deny: escapedList(`no${world.salt}`) } }],
  }))],
  [`PATCH ${USER}`, "a test of 1,200 items against 1,200 others", patching(() => [
    { op: "add", path: "/groups", value: times(1200, () => "a") },
    { op: "test", path: "/groups", value: times(1200, () => "b") },
  ], 409)],
  [`DELETE ${USER}`, "the largest rule", (world) => aboutLargestUser(world, () => ({}))],
  ["POST /password", "the longest password, for the largest rule", async ({ taper, salt }) => {
    await createUser(taper, salt, largestRule(salt));
    return { headers: basic(`plant/${salt}`), body: { newPassword: "é".repeat(1024) } };
  }],

  ["GET /roles/{organization}", "the largest page of the largest rules", () => ({ path: "/roles/plant" })],
  [`GET ${ROLE}`, "the largest rule", () => ({ path: "/roles/plant/role1" })],
  [`PUT ${ROLE}`, "the largest rule replaced by another", (world) => aboutLargestRole(world, {
    path: `/roles/plant/${world.salt}${ANYWHERE}`, body: { accessRule: largestRule(`new${world.salt}`) },
  })],
  [`PUT ${ROLE}`, "members who each have another of the largest rules", changingRole("unlike"), SLOW],
  [`PUT ${ROLE}`, "thousands of members", (world) => ({ ...changingRole("widespread")(world), headers: clerk }), ONCE],
  [`DELETE ${ROLE}`, "the largest rule", (world) => aboutLargestRole(world)],

  ["GET /signin/{provider}", "a provider", () => ({ path: "/signin/corp", headers: {} })],
  ["POST /signin/{provider}", "a first sign-in with 1,000 groups and the largest role, too large to seal", async ({ salt }) => ({
    path: "/signin/corp", headers: {}, ...UNSEALED,
    body: { identityToken: await identityToken({ iss: "https://corp.example", sub: salt, email: `${salt}@corp.example`, email_verified: true, groups: [...times(999, mark), "staff"] }) },
  })],
  ["GET /oauth/authorize", "its refusal", () => ({ status: 400 })],

  ["GET /workloads", "the largest page of the largest rules", () => ({ path: "/workloads" })],
  ["GET /workloads/{organization}", "the largest page of the largest rules", () => ({ path: "/workloads/plant" })],
  [`GET ${WORKLOAD}`, "the largest rule", () => ({ path: "/workloads/plant/job1" })],
  [`PUT ${WORKLOAD}`, "the largest template and claims replaced by others", (world) =>
    aboutLargestWorkload(world, { body: largestWorkload(`new${world.salt}`) })],
  [`POST ${WORKLOAD}/login`, "the largest template, claims and identity token, too large to seal", async (world) =>
    aboutLargestWorkload(world, {
      path: `/workloads/plant/${world.salt}/login`, headers: {}, body: { identityToken: await largestIdentity() }, ...UNSEALED,
    })],
  [`DELETE ${WORKLOAD}`, "the largest template", (world) => aboutLargestWorkload(world)],

  ["GET /apikeys", "the largest page of the largest rules", () => ({ path: "/apikeys" })],
  ["GET /apikeys/{organization}", "the largest page of the largest rules", () => ({ path: "/apikeys/plant" })],
  [`GET ${KEY}`, "the largest rule", () => ({ path: "/apikeys/plant/key1" })],
  [`PUT ${KEY}`, "the largest rule", ({ salt }) => ({
    path: `/apikeys/plant/${salt}`,
    body: { accessRule: largestRule(salt), allowedIps: times(64, (i) => `2001:db8:${i}::/48`) },
  })],
  [`POST ${KEY}/rotate`, "the largest rule", ({ round }) => ({
    path: `/apikeys/plant/key${round + 2}/rotate`, headers: clerk, body: { overlap: "1h" },
  })],

  [`POST ${MANAGEMENT}/encryption-key`, "1,000 keys", () => ({ body: providerKeys() })],
  [`POST ${MANAGEMENT}/generate`, "1,000 use-limited tokens", () => ({ body: { list: times(1000, item) } })],
  [`POST ${MANAGEMENT}/generate`, "1,000 signed tokens, each under its provider's key", async ({ taper }) => {
    await taper.call("POST", `${MANAGEMENT}/encryption-key`, clerk, providerKeys());
    return { body: { list: times(1000, (i) => item(i, { tokenVariant: "RSA_SHA512_JSON_WEB_TOKEN_AUTH" })) } };
  }],
  [`POST ${MANAGEMENT}/generate`, "1,000 items, over every consumer with the largest rule", ({ scale }) => ({
    body: { list: times(1000, (i) => item(i, { consumer: `Consumer${i % (scale * SIZES.rules)}` })) },
  }), SLOW],
  [`POST ${MANAGEMENT}/generate`, "1,000 items padded to 2 MiB", () => ({
    body: { list: times(1000, (i) => item(i, { scope: "read".padEnd(1800) })) },
  })],
  [`POST ${MANAGEMENT}/generate`, "1,000 items with every field misspelt", () => ({
    body: { list: times(1000, () => Object.fromEntries(times(20, (i) => [longName("field", i), 0]))) }, status: 400,
  })],
  [`POST ${MANAGEMENT}/generate`, "lists nested a million deep", () => ({
    body: "[".repeat(1_000_000) + "]".repeat(1_000_000), status: 400,
  })],
  [`POST ${MANAGEMENT}/query`, "the last page, filtered and sorted by fields with no index", ({ scale }) => ({
    body: {
      tokenType: "TIME_LIMITED_TOKEN",
      requester: times(1000, (i) => (i ? longName("Requester", i) : "Boss")),
      pagination: { page: (scale * SIZES.serviceTokens) / 1000 - 1, size: 1000, sortField: "variant", direction: "DESC" },
    },
  })],
  [`POST ${SELF}/generate`, "a signed token for the largest rule", () => ({
    body: { tokenVariant: "RSA_SHA512_JSON_WEB_TOKEN_AUTH", provider: "Provider1", target: "heat" },
  })],
  [`GET ${SELF}/verify/{token}`, "30 KiB of base64", () => ({ path: `${SELF}/verify/${"A".repeat(30 * KIB)}` })],
  [`POST ${SELF}/encryption-key`, "a key", () => ({ body: { key: "k".repeat(32), algorithm: "A256GCM" } })],
  plain(`DELETE ${SELF}/encryption-key`),
  [`DELETE ${MANAGEMENT}/encryption-key`, "15,000 names", () => ({
    path: `${MANAGEMENT}/encryption-key?systemNames=${times(15_000, () => "A")}`,
  })],
  [`DELETE ${MANAGEMENT}/encryption-key`, "6,000 different names", () => ({
    path: `${MANAGEMENT}/encryption-key?systemNames=${times(6000, (i) => `A${mark(i)}`)}`,
  })],
  [`DELETE ${MANAGEMENT}/revoke`, "1,900 references", () => ({
    path: `${MANAGEMENT}/revoke?tokenReferences=${times(1900, (i) => `reference${5 * i + 4}`)}`,
  }), ONCE],

  page("GET /tokens", "/tokens"),
  page("GET /tokens/{organization}", "/tokens/plant"),
  page("GET /tokens/{organization}/{name}", "/tokens/plant/Hoarder0"),
  ["GET /tokens", "the summary", () => ({ path: "/tokens?summary=true" })],
  ["GET /tokens/{organization}", "the summary", () => ({ path: "/tokens/plant?summary=true" })],
  ["POST /system/purge", "a dry run over a range", () => ({ body: { mode: "created", from: "2000-01-01", dryRun: true } })],
  ["DELETE /tokens/{organization}/{name}/{id}", "one pair", ({ round }) => ({ path: `/tokens/plant/Hoarder2/pair${5 * round + 2}` })],
  ["DELETE /tokens/{organization}/{name}", "a user with a fifth of all tokens", () => ({ path: "/tokens/plant/Hoarder0" }), ONCE],
  [`DELETE ${USER}`, "a user with a fifth of all tokens", () => ({ path: "/users/plant/Hoarder1" }), ONCE],
  [`DELETE ${KEY}`, "a key with a fifth of all pairs", () => ({ path: "/apikeys/plant/key0", headers: admin }), ONCE],
  ["POST /system/purge", "every pair that is left, by a range", () => ({ body: { mode: "created", from: "2000-01-01" } }), ONCE],
  ["POST /revoke", "a token by its id", ({ salt }) => ({ body: { subject: "plant/key:key1", id: salt.padEnd(22, "x") } })],
  ["POST /revoke", "an organisation", () => ({ body: { organization: "plant" } }), ONCE],
  ["POST /revoke", "everything", () => ({ headers: admin, body: { everything: true } }), ONCE],

  ["POST /login", "a body of ten times the limit", () => ({ body: " ".repeat(2560 * KIB), status: 413 })],
  [`POST ${MANAGEMENT}/generate`, "a body of ten times the limit", () => ({ body: " ".repeat(20 * KIB * KIB), status: 413 })],
].map(([route, input, prepare, { rounds = 3, slow = false } = {}]) => ({ route, input, prepare, rounds, slow }));
