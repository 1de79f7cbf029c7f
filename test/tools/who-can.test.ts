import { beforeAll, expect, test } from "vitest";
import { describeCheck } from "../../src/cli/commands/check.js";
import { describeWhoCan } from "../../src/cli/commands/who-can.js";
import { usersWithRulesInEffect } from "../../src/tools/records.js";
import { checkAs, whoCan } from "../../src/tools/who-can/who-can.js";
import { PASSWORD } from "../support/api.js";
import { identityProviders } from "../support/inline-provider.js";
import { managing } from "../support/organization.js";
import { sharedTaper } from "../support/runtimes.js";

const taper = sharedTaper("Node", { identityProviders });
const rule = (allow, deny) => ({ accessRule: { allow, deny } });
const asking = (method, path) => ({ request: { method, path }, policy: {} });
const job = (claims) => ({
  provider: "ci",
  claims: { sub: "job", ...claims },
  ...rule(["read:/orders/acme/{shop}"]),
});
let client;

beforeAll(async () => {
  const admin = managing(taper);
  client = admin.client;
  await admin.apply({
    organization: "acme",
    roles: { support: rule(["read:acme"]), intern: rule([], ["all:/orders/*"]) },
    users: { ada: { roles: ["support"] }, ivy: { roles: ["support", "intern"] } },
    apiKeys: {
      reports: { ...rule(["read:/orders/acme/*"]), audience: "shop", allowedIps: "10.0.0.0/8" },
      gate: null,
    },
    workloads: { seven: job({ shop: 7 }), eight: job({ shop: "8" }) },
  });
  await admin.apply({ organization: "jobs", workloads: { any: job() } });
  await taper.user("corp/auditor", ["read:corp", "read:/orders/*"]);
});

test("who-can lists users, keys and workloads of every organisation, with entry, role and bindings", async () => {
  const { items, unseen } = await whoCan(client, asking("GET", "/orders/acme/7"));
  expect(unseen).toEqual([]);
  expect(
    items.map(({ subject, entry, roles, bindings }) => [subject, entry, ...roles, ...bindings.slice(0, 2)]),
  ).toEqual([
    ["acme/ada", "read:acme", "support"],
    ["corp/auditor", "read:/orders/*"],
    ["system/admin", "all:*"],
    ["acme/key:reports", "read:/orders/acme/*", "only at shop", "only from 10.0.0.0/8"],
    [
      "acme/workload:seven",
      "read:/orders/acme/{shop}",
      "if shop is 7",
      'ci jobs with {"sub":"job","shop":7}',
    ],
    ["jobs/workload:any", "read:/orders/acme/{shop}", "if shop is 7", 'ci jobs with {"sub":"job"}'],
  ]);
});

test("it says what the caller cannot see, and never answers a slip with nobody", async () => {
  const auditor = managing(taper, { user: "corp/auditor", password: PASSWORD }).client;
  const found = await whoCan(auditor, asking("GET", "/orders/acme/7"));
  expect(found.items.map(({ subject }) => subject)).toEqual(["corp/auditor"]);
  expect(describeWhoCan(found).slice(1)).toEqual(
    ["users", "API keys", "workloads"].map(
      (records) => `This may be incomplete: you cannot see the ${records} of organisations other than corp.`,
    ),
  );
  expect((await whoCan(auditor, asking("GET", "/x"), ["acme"])).unseen).toContain("the API keys of acme");
  await expect(whoCan(client, asking("GTE", "/orders"))).rejects.toThrow("no rule could allow");
});

test.each([
  ["acme/ada", undefined, "yes: allowed by 'read:acme', from the role support"],
  ["acme/ivy", undefined, "no: denied by 'all:/orders/*', from the role intern"],
  ["acme/key:reports", undefined, "no: the credential is for the audience 'shop'"],
  ["acme/key:reports", ["shop"], "yes: allowed by 'read:/orders/acme/*'"],
  ["acme/key:gate", undefined, "no: the API key has no rule"],
  ["acme/workload:eight", undefined, "no: the workload's claims admit no job"],
])("check --as %s at %j", async (subject, audiences, answer) => {
  expect(
    describeCheck(await checkAs(client, subject, asking("GET", "/orders/acme/7"), audiences))[0],
  ).toContain(answer);
});

test("a role's member is listed with the rule in effect", async () => {
  const [, ivy] = await usersWithRulesInEffect(client, "acme");
  expect(ivy).toMatchObject({
    ...rule([], []),
    effectiveRule: { allow: ["read:acme"], deny: ["all:/orders/*"] },
  });
});

test("a workload's condition counts however its claim is spelt", async () => {
  await managing(taper).apply({ organization: "pointer", workloads: { w: job({ "/shop": "8" }) } });
  const mayRead = async (shop) =>
    (await checkAs(client, "pointer/workload:w", asking("GET", `/orders/acme/${shop}`))).allowed;
  expect([await mayRead(7), await mayRead(8)]).toEqual([false, true]);
});
