import { beforeAll, describe, expect, test } from "vitest";
import { inOrder } from "../../../src/tools/setup/order.js";
import { senderFor } from "../../../src/tools/setup/requests.js";
import { asAdmin, basic, ok, PASSWORD, refused } from "../../support/api.js";
import { identityProviders, identityToken } from "../../support/inline-provider.js";
import { managing } from "../../support/organization.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../../support/runtimes.js";

const [ci] = JSON.parse(identityProviders);
const corp = {
  ...ci,
  name: "corp",
  issuer: "https://corp.example",
  people: { organization: "firm", roles: { eng: ["dev"] } },
};
const settings = { identityProviders: JSON.stringify([ci, corp]) };
const rule = (allow, deny) => ({ accessRule: { allow, deny } });
const job = (claims, ...allow) => ({ provider: "ci", claims: { sub: "job", ...claims }, ...rule(allow) });

describe.each(RUNTIMES)("a dry run on %s", (runtime) => {
  const taper = sharedTaper(runtime, settings);
  const create = (kind, name, body) => ({ action: "create", kind, name, body: JSON.stringify(body) });
  const dryRun = (caller, steps, more) => taper.post("/dry-run/acme", caller, { steps, ...more });
  const steps = [
    create("roles", "r", rule(["read:acme"])),
    create("users", "ada", { password: PASSWORD, roles: ["r"] }),
    { ...create("roles", "r", rule(["all:acme"])), action: "update" },
    create("apiKeys", "k", {}),
    create("workloads", "w", job()),
    { action: "delete", kind: "roles", name: "r" },
  ];

  test("each step sees the earlier ones, and nothing is stored", async () => {
    const refusal = { cause: "conflict", detail: "the role acme/r is in use, by ada at least" };
    expect(await ok(dryRun(asAdmin, steps))).toEqual({ passed: 5, refusal });
    for (const path of ["/roles/acme/r", "/users/acme/ada", "/apikeys/acme/k", "/workloads/acme/w"])
      await ok(taper.get(path, asAdmin), 404);
  });

  test("ignoring one's rights changes nothing either, and needs the right to read every record", async () => {
    const reader = await taper.child(await taper.user("acme/reader", ["read:acme"]));
    const deletion = [{ action: "delete", kind: "users", name: "reader" }];
    expect((await ok(dryRun(reader, deletion))).refusal.cause).toBe("denied");
    expect(await ok(dryRun(reader, deletion, { ignoreRights: true }))).toEqual({ passed: 1 });
    expect(await taper.status(reader)).toBe(200);
    for (const narrowing of [
      { extraDeny: "read:/apikeys/acme/k" },
      { limitAllow: "read:/users/acme/*" },
      { manage: false },
    ])
      await refused(dryRun(await taper.child(reader, narrowing), steps, { ignoreRights: true }), 403);
  });
});

describe("diff refuses what apply would", () => {
  const taper = sharedTaper("Node", { ...settings, recordsPerOrganization: 5, minPasswordLength: 8 });
  const callers = {};
  beforeAll(async () => {
    const boss = await taper.child(await taper.user("firm/boss", ["all:firm"]));
    const as = async (narrowing) => managing(taper, { token: await taper.token(boss, narrowing) });
    Object.assign(callers, {
      boss: await as(),
      reader: await as({ limitAllow: "read:firm" }),
      bound: await as({ bindToIp: true }),
      counted: await as({ usageLimit: 99 }),
      admin: managing(taper),
    });
    await ok(taper.put("/roles/firm/dev", boss, rule([])), 201);
  });
  const diff = (caller, file, prune) => callers[caller].diff({ organization: "firm", ...file }, prune);

  test.each([
    [{ workloads: { w: { ...job(), provider: "gitlub" } } }, /line \d+: workloads.w: provider: 'gitlub'/],
    [{ workloads: { w: job({ sub: "*" }) } }, "would admit every tenant"],
    [{ apiKeys: { a: {}, b: {}, c: {}, d: {} } }, /apiKeys.d: .*quota of 5/],
    [{}, "role dev: the role firm/dev is named by people.roles of the provider corp", true],
  ])("%j, also for a caller who can only read", async (file, complaint, prune) => {
    for (const caller of ["boss", "reader"])
      await expect(diff(caller, file, prune)).rejects.toThrow(complaint);
  });

  test.each([
    ["boss", { apiKeys: { k: rule(["read:other"]) } }, "goes beyond the caller's own rights"],
    ["bound", { apiKeys: { k: {} } }, "the caller's own addresses"],
    ["counted", { apiKeys: { k: {} } }, "use-limited"],
    ["admin", { organization: "Firm", users: { ada: {} } }, "differs only in case"],
  ])("for %s, %j", (caller, file, complaint) => expect(diff(caller, file)).rejects.toThrow(complaint));

  test("a caller who can only read gets a good plan, and cannot apply it", async () => {
    const file = { organization: "firm", users: { ada: rule(["all:firm"]) } };
    expect((await callers.reader.diff(file)).changes).toHaveLength(1);
    await expect(callers.reader.apply(file)).rejects.toThrow("you may not create it");
  });

  test("a role that people.roles names is not deleted by hand either, in its own organisation only", async () => {
    await refused(taper.delete("/roles/firm/dev", asAdmin), 409, "people.roles");
    await ok(taper.put("/roles/other/dev", asAdmin, rule([])), 201);
    await ok(taper.delete("/roles/other/dev", asAdmin), 204);
  });
});

describe("applying", () => {
  const taper = sharedTaper("Node", settings);
  const twoFiles = (organization) => [
    { organization, roles: { r: rule([`all:${organization}`]) }, users: { ada: { roles: ["r"] } } },
    { organization, roles: { r: rule([`read:${organization}`]) }, users: { ada: {} } },
  ];

  test("one file narrows a role and takes it from a member", async () => {
    for (const file of twoFiles("one")) expect(await managing(taper).apply(file)).toHaveLength(2);
  });

  test("someone else's change to that member is still not overwritten", async () => {
    const admin = managing(taper);
    const [before, after] = twoFiles("two");
    await admin.apply(before);
    const plan = await admin.plan(after);
    const [first, second] = await inOrder(plan);
    const send = senderFor(admin.client, plan.setup);
    await send(first);
    await ok(taper.send("PATCH", "/users/two/ada", asAdmin, [{ op: "add", path: "/groups/-", value: "g" }]));
    await expect(send(second)).rejects.toMatchObject({ status: 409 });
  });

  test("a deny entry moves from a user to her role, which gains an allow entry", async () => {
    const admin = managing(taper);
    const deny = ["all:three/secret"];
    const file = (ofRole, ofUser) => ({
      organization: "three",
      roles: { r: ofRole },
      users: { ada: { roles: ["r"], ...ofUser } },
    });
    const [, { secret }] = await admin.apply(file(rule(["read:three"]), rule([], deny)));
    const plan = await admin.plan(file(rule(["read:three", "write:three"], deny), rule([])));
    const send = senderFor(admin.client, plan.setup);
    for (const step of await inOrder(plan)) {
      await send(step);
      const ada = await taper.child(basic("three/ada", secret));
      expect([
        await taper.allows(ada, "GET", "/x/three/secret"),
        await taper.allows(ada, "GET", "/x/three"),
      ]).toEqual([false, true]);
    }
  });

  test("a plan is refused whole if the caller would lose a right that a later step needs", async () => {
    const file = (boss, ada) => ({
      organization: "four",
      roles: { boss },
      users: { me: { roles: ["boss"] }, ada },
    });
    const [, { secret }] = await managing(taper).apply(file(rule(["all:four"]), {}));
    const me = managing(taper, { user: "four/me", password: secret });
    await expect(me.apply(file(rule(["read:four"]), { roles: ["boss"] }))).rejects.toThrow("users.ada");
    expect((await ok(taper.get("/roles/four/boss", asAdmin))).accessRule.allow).toEqual(["all:four"]);
  });

  const DEPLOY = "write:/deploys/a/{environment}";
  test.each(
    [
      [job({}, DEPLOY), job({}), {}],
      [job({ environment: "p*" }, DEPLOY), job({ environment: "p*" }), { environment: "p/q" }],
      [job({ ref: "main" }), job({ ref: "m*" }), { ref: "mine" }],
      [job({}), job({ "/event_name": "pull_request_target" }), { event_name: "pull_request_target" }],
      [job({ environment: "prod" }, DEPLOY), job({ environment: "prod" })],
      [job({ ref: "m*" }), job({ ref: ["main", "m*n"] })],
      [job({}), job({ event_name: "push" })],
      [job({}), job({}, DEPLOY)],
      [job({ "/k/ns": "*" }), job({ "/k/ns": "a" })],
    ].map(([before, after, newcomer], at) => [before, after, newcomer, `w${at}`]),
  )(
    "from %j to %j, diff knows whether other jobs can log in",
    async (before, after, newcomer, organization) => {
      const admin = managing(taper, { token: await taper.token(asAdmin) });
      const login = async () =>
        (
          await taper.post(
            `/workloads/${organization}/w/login`,
            {},
            { identityToken: await identityToken(newcomer) },
          )
        ).status;
      await admin.apply({ organization, workloads: { w: before } });
      const file = { organization, workloads: { w: after } };
      const { widenings } = await admin.diff(file);
      expect(widenings.some(({ gain }) => gain === "logins by other jobs")).toBe(newcomer !== undefined);
      if (!newcomer) return;
      const refusedBefore = await login();
      await admin.apply(file);
      expect([refusedBefore, await login()]).toEqual([401, 200]);
    },
  );
});

test("a dry run that is too much work stops, and says how far it came", async () => {
  const taper = await ownTaper("Node");
  const admin = await taper.child(asAdmin);
  const long = Array.from({ length: 200 }, (_, at) => `read:acme/${at}${"x".repeat(200)}`);
  await ok(taper.put("/roles/acme/r", admin, rule(long)), 201);
  const users = Array.from({ length: 1000 }, (_, at) => ({
    action: "create",
    kind: "users",
    name: `u${at}`,
    body: JSON.stringify({ password: PASSWORD, roles: "r" }),
  }));
  const { passed, refusal } = await ok(taper.post("/dry-run/acme", admin, { steps: users }));
  expect([passed > 0 && passed < 1000, refusal]).toEqual([true, undefined]);
});

test("behind a proxy that refuses the dry run, a plan is still checked as far as it can be, and applied", async () => {
  const taper = await ownTaper("Node");
  await taper.user("acme/boss");
  const proxy = (request) =>
    request.url.includes("/dry-run/") ? new Response("", { status: 413 }) : fetch(request);
  const boss = managing(taper, { user: "acme/boss", password: PASSWORD, fetch: proxy });
  const file = (allow) => ({ organization: "acme", apiKeys: { k: rule(allow) } });
  await expect(boss.diff(file("read:other"))).rejects.toThrow("its rule goes beyond your own rights");
  expect(await boss.apply(file("read:acme"))).toHaveLength(1);
});
