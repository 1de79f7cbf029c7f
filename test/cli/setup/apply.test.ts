import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import { beforeAll, describe, expect, test } from "vitest";
import { exportSetup, toYaml } from "../../../src/tools/setup/export.js";
import { inOrder } from "../../../src/tools/setup/order.js";
import { asAdmin, basic, bearer, ok, PASSWORD } from "../../support/api.js";
import { newSigningKey } from "../../support/identity-provider.js";
import { managing } from "../../support/organization.js";
import { sharedTaper } from "../../support/runtimes.js";
import { scratch } from "../../support/scratch.js";

const signer = newSigningKey("ec", { namedCurve: "P-256" });
const provider = (name) => ({
  name,
  issuer: `https://${name}.example`,
  audience: "cli",
  jwks: { keys: [signer.published] },
});
const taper = sharedTaper("Node", {
  identityProviders: [
    provider("ci"),
    { ...provider("corp"), people: { organization: "firm", roles: { eng: ["dev"] } } },
  ],
});
let admin;
beforeAll(() => {
  admin = managing(taper);
});

const rule = (allow, deny) => ({ accessRule: { allow, deny } });
const titles = (changes) => changes.map(({ action, name }) => `${action} ${name}`);
const gains = ({ widenings }) => Object.fromEntries(widenings.map(({ gain, names }) => [gain, names]));
const secretOf = (steps, wanted) => steps.find(({ name }) => name === wanted).secret;
const team = (organization) => ({
  organization,
  roles: { support: rule([`read:${organization}/orders`, `read:${organization}/faq`]) },
  users: { ada: { roles: ["support"] }, bob: null },
  workloads: {
    build: {
      provider: "ci",
      claims: { sub: "job", repo: ["a", "b"] },
      ...rule([`write:/builds/${organization}/{repo}`]),
    },
  },
  apiKeys: { reports: rule([`read:${organization}/orders`]) },
});

test("what is applied works, and a tidied file changes nothing and ends no token", async () => {
  const file = team("one");
  const steps = await admin.apply(file);
  expect(titles(steps)).toEqual(
    ["support", "ada", "bob", "build", "reports"].map((name) => `create ${name}`),
  );
  const ada = await taper.child(basic("one/ada", secretOf(steps, "ada")));
  const reports = await taper.child({ "x-api-key": secretOf(steps, "reports") });

  file.roles.support.accessRule.allow = ["READ:one/faq", "read:one/orders"];
  Object.assign(file.workloads.build, { lifetime: "60m", claims: { repo: ["b", "a"], sub: ["job"] } });
  expect(await admin.apply(file)).toEqual([]);
  file.roles.support.comment = file.apiKeys.reports.comment = "new";
  expect((await admin.diff(file)).tokensOf).toEqual([]);
  expect(titles(await admin.apply(file))).toEqual(["update support", "update reports"]);
  for (const token of [ada, reports]) expect(await taper.allows(token, "GET", "/x/one/orders")).toBe(true);
});

test("diff names whose tokens end, and they do, while a key keeps its secret", async () => {
  const file = team("two");
  const steps = await admin.apply(file);
  const key = { "x-api-key": secretOf(steps, "reports") };
  const secrets = [...["ada", "bob"].map((name) => basic(`two/${name}`, secretOf(steps, name))), key];
  const tokens = await Promise.all(secrets.map((secret) => taper.child(secret)));
  file.roles.support = rule(["read:two/orders", "write:two/orders"]);
  file.apiKeys.reports = rule(["read:two/faq"]);
  const report = await admin.diff(file);
  expect(gains(report)).toEqual({
    "PUT /x/two/orders": ["role:support", "ada"],
    "GET /x/two/faq": ["key:reports"],
  });
  expect(report.tokensOf).toEqual(["ada", "key:reports"]);
  await admin.apply(file);
  expect(await Promise.all(tokens.map(taper.status))).toEqual([401, 200, 401]);
  expect(await taper.allows(key, "GET", "/x/two/faq")).toBe(true);
});

test("diff shows what a dropped deny entry opens in another role, and looser bindings", async () => {
  const file = team("three");
  file.roles = { wide: rule(["all:three"]), fence: rule([], ["all:/a/three/*", "delete:/b/three/*"]) };
  file.users = { ada: { roles: ["wide", "fence"], audience: "shop" } };
  file.apiKeys.reports.allowedIps = "10.0.0.0/24";
  await admin.apply(file);
  file.roles.fence = rule([]);
  file.users.ada.audience = null;
  file.apiKeys.reports.allowedIps = "10.0.0.0/8";
  Object.assign(file.workloads.build, { claims: { sub: "job" }, ...rule(["write:/builds/three/{ref}"]) });
  const report = await admin.diff(file);
  expect(gains(report)).toEqual({
    "GET /a/three": ["ada"],
    "DELETE /b/three": ["ada"],
    "PUT /builds/three/{ref}": ["workload:build"],
    "managing, where the rule allows it": ["ada"],
    "use at more services": ["ada"],
    "logins by other jobs": ["workload:build"],
    "use from more addresses": ["key:reports"],
  });
  expect(report.tokensObtainedWith).toEqual(["key:reports"]);
  await admin.apply(file);
  expect((await admin.diff(file)).changes).toEqual([]);
});

test("one statement covers a role with paths outside the scope, and all of its members", async () => {
  const file = {
    ...team("four"),
    roles: { support: rule(["read:/v1/orders/*"]) },
    allowCrossOrganizationAccess: true,
  };
  const ada = basic("four/ada", secretOf(await admin.apply(file), "ada"));
  expect(await taper.allows(ada, "GET", "/v1/orders/7")).toBe(true);
});

test("an export applies as no change, whatever YAML might make of its values", async () => {
  const file = { ...team("five"), allowCrossOrganizationAccess: true };
  file.roles.no = { ...rule(["read:/v1/*"], ["all:/v1/x"]), comment: "a \u202e b: #c" };
  file.users["007"] = { roles: ["no"], groups: ["on"], manage: false, allowedIps: "10.0.0.0/8" };
  file.workloads.build.claims = { sub: "7421", runner: [7, "x"], safe: true };
  file.apiKeys.gate = { expiresAtTime: "2099-01-01T01:00:00+01:00", audience: "shop" };
  file.apiKeys.blank = { accessRule: {} };
  await admin.apply(file);
  const exported = toYaml(await exportSetup(admin.client, "five")).join("\n");
  expect(exported).not.toMatch(/taper_key_|password|resourceVersion/);
  for (const same of [exported, file])
    expect(await admin.diff(same, true)).toMatchObject({ changes: [], kept: [] });
});

describe("pruning", () => {
  test("it spares the caller, their key, people who signed in, and the roles that those have", async () => {
    const roles = { dev: rule(["read:firm"]), old: rule([]) };
    await admin.apply({ ...team("firm"), roles, users: { ada: { roles: ["old"] } } });
    await taper.user("firm/boss", ["all:firm"]);
    const apiKey = (await taper.key("firm/door"))["x-api-key"];
    const now = taper.now() / 1000;
    const claims = {
      iss: "https://corp.example",
      aud: "cli",
      sub: "1",
      iat: now,
      exp: now + 60,
      groups: ["eng"],
    };
    const identityToken = await new SignJWT({ ...claims, email: "cy@firm.example", email_verified: true })
      .setProtectedHeader({ alg: "ES256" })
      .sign(signer.privateKey);
    const person = bearer((await ok(taper.post("/signin/corp", {}, { identityToken }))).token);

    const boss = managing(taper, { user: "firm/boss", password: PASSWORD, apiKey });
    expect(await boss.apply({ organization: "firm" })).toEqual([]);
    const steps = await boss.apply({ organization: "firm" }, { prune: true });
    expect(titles(steps)).toEqual(["delete ada", "delete build", "delete reports", "delete old"]);
    expect(await taper.allows(person, "GET", "/x/firm")).toBe(true);
    expect(Object.keys((await exportSetup(admin.client, "firm")).users)).toEqual(["boss"]);
    await expect(boss.diff({ organization: "firm", users: { "cy@firm.example": {} } })).rejects.toThrow(
      "signs in",
    );
  });
});

describe("nothing is changed", () => {
  let manager;
  beforeAll(async () => {
    await taper.user("six/manager", ["all:six"], { deny: ["write:/users/six/root"] });
    manager = managing(taper, { user: "six/manager", password: PASSWORD });
  });
  test.each([
    [{ users: { ada: { roles: ["suport"] } } }, /line \d+: users.ada.roles: there is no role suport/],
    [{ users: { Manager: {} } }, "differs only in case from manager"],
    [{ users: { root: {} } }, "users.root: you may not create it"],
    [{ apiKeys: { k: rule(["read:other"]) } }, "apiKeys.k: accessRule goes beyond the caller's own rights"],
    [{ apiKeys: { k: { expiresAtTime: "2001-01-01T00:00:00Z" } } }, "is in the past"],
    [
      { workloads: { w: { provider: "gitlub", claims: { sub: "x" }, ...rule([]) } } },
      /workloads.w: .*gitlub/,
    ],
  ])("by a file that ends in %j", async (fault, complaint) => {
    const good = { organization: "six", roles: { first: rule([]) } };
    await expect(manager.apply({ ...good, ...fault })).rejects.toThrow(complaint);
    expect((await ok(taper.get("/roles/six", asAdmin))).items).toEqual([]);
  });

  test("by checking a good workload", async () => {
    const workload = { provider: "ci", claims: { sub: "x" }, ...rule([]) };
    await ok(taper.put("/workloads/six/w?dryRun=true", asAdmin, workload), 201);
    await ok(taper.get("/workloads/six/w", asAdmin), 404);
  });
});

test("nobody holds a role in a form that neither the old set-up nor the new gave them", async () => {
  const roles = { grows: rule(["read:seven/a"]), shrinks: rule(["all:seven"]) };
  await admin.apply({ organization: "seven", roles, users: { joiner: {}, leaver: { roles: ["grows"] } } });
  const plan = await admin.plan({
    organization: "seven",
    roles: { grows: rule(["read:seven/b"]), shrinks: rule([]) },
    users: { joiner: { roles: ["grows"] }, leaver: { roles: ["shrinks"] } },
  });
  expect((await inOrder(plan)).map(({ name }) => name)).toEqual(["shrinks", "leaver", "grows", "joiner"]);
});

test("the change that ends the caller's token comes last", async () => {
  const file = {
    organization: "eight",
    roles: { boss: rule(["all:eight"]) },
    users: { ada: { roles: ["boss"] } },
  };
  const token = await taper.token(basic("eight/ada", secretOf(await admin.apply(file), "ada")));
  file.roles.boss = rule(["all:eight"], ["delete:/orders/*"]);
  const steps = await managing(taper, { token }).apply({ ...file, apiKeys: { k: null } });
  expect(titles(steps)).toEqual(["create k", "update boss"]);
});

test("secrets go to private files, never over another, and a killed run's password is recovered", async () => {
  const secretsTo = join(scratch(), "new");
  const at = (name) => join(secretsTo, name);
  const file = { organization: "nine", users: { ada: {} }, apiKeys: { k: rule(["read:nine"]) } };
  const steps = await admin.apply(file, { secretsTo });
  expect(steps.map(({ secret, file }) => secret ?? file)).toEqual([at("ada.password"), at("k.key")]);
  expect(statSync(at("k.key")).mode & 0o777).toBe(0o600);
  expect(await taper.status(basic("nine/ada", readFileSync(at("ada.password"), "utf8").trim()))).toBe(200);
  expect(await taper.status({ "x-api-key": readFileSync(at("k.key"), "utf8").trim() })).toBe(200);
  await expect(admin.apply({ ...file, organization: "ten" }, { secretsTo })).rejects.toThrow(
    "ada.password exists",
  );

  await taper.user("nine/bob");
  writeFileSync(at("bob.password.pending"), `${PASSWORD}\n`);
  await admin.apply(file, { secretsTo });
  expect([readFileSync(at("bob.password"), "utf8"), existsSync(at("bob.password.pending"))]).toEqual([
    `${PASSWORD}\n`,
    false,
  ]);
});
