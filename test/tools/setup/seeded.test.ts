// Random set-ups, one after another, against a real server.

import fc from "fast-check";
import { expect, test } from "vitest";
import { isWithin, parseAddress } from "../../../src/access/address.js";
import { decide } from "../../../src/access/rules/decide.js";
import { keyAdmits } from "../../../src/contract/records.js";
import { userGrant } from "../../../src/issuer/authentication/authenticate.js";
import { foresee } from "../../../src/tools/setup/foresee.js";
import { inOrder } from "../../../src/tools/setup/order.js";
import { whoseTokensEnd } from "../../../src/tools/setup/report.js";
import { errorIn, makesUser, senderFor } from "../../../src/tools/setup/requests.js";
import { asAdmin, PASSWORD } from "../../support/api.js";
import { runs } from "../../support/effort.js";
import { managing } from "../../support/organization.js";
import { ownTaper } from "../../support/runtimes.js";

const [ROLES, USERS, GROUPS] = [
  ["r1", "r2", "r3"],
  ["ada", "bob", "cy"],
  ["g1", "g2"],
];
const some = (items, maxLength = 2) => fc.subarray(items, { maxLength });
const accessRule = fc.record({
  allow: some(["read:acme", "all:acme/a", "read:acme/a", "read:acme/b", "write:acme/b", "all:/x/acme/*"]),
  deny: some(["all:acme/a", "write:acme/b", "read:acme/b"]),
});
const user = fc.record({
  accessRule,
  roles: some(ROLES),
  groups: some(GROUPS),
  allowedIps: fc.constantFrom([], [], [], ["10.0.0.0/8"]),
});
const key = fc.record({ accessRule, groups: some(GROUPS) });
const places = [
  ...ROLES.map((name) => ["roles", name, fc.record({ accessRule })]),
  ...USERS.map((name) => ["users", name, user]),
  ["apiKeys", "k1", key],
  ["apiKeys", "k2", key],
];

/** Each file keeps about half of the last one's fields, and now and then lacks a record. */
function filesOf(count) {
  const edits = places.map(([, , record]) => fc.tuple(record, fc.nat(15), fc.nat(11)));
  const records = {};
  return fc.sample(fc.tuple(...edits), { ...runs(count), unbiased: true }).map((round) => {
    const file = { organization: "acme", roles: {}, users: {}, apiKeys: {} };
    round.forEach(([fresh, mask, luck], index) => {
      const [kind, name] = places[index];
      const changed = Object.entries(fresh).filter((_, bit) => mask & (1 << bit));
      records[name] = { ...(records[name] ?? fresh), ...Object.fromEntries(changed) };
      if (luck > 0) file[kind][name] = { ...records[name] };
    });
    for (const member of Object.values(file.users))
      member.roles = member.roles.filter((role) => role in file.roles);
    return file;
  });
}

const REQUESTS = ["GET", "PUT", "DELETE"].flatMap((method) =>
  ["/x/acme/a", "/x/acme/b", "/x/acme/c", "/y/acme/a", "/y/acme/b", "/y/acme/c"].map((path) => ({
    method,
    path,
  })),
);

/** What each user may do by the server's own grant and decision, and which keys they may send. */
async function rightsAt({ issuer }) {
  const keys = (await issuer.store.apiKeys.list({ organization: "acme", after: { name: "" } }, 9)).items;
  const rights = {};
  for (const name of USERS) {
    const stored = await issuer.users.find({ organization: "acme", name });
    const { rule, bindings } = stored ? await userGrant(stored) : {};
    const addresses = ["10.0.0.1", "192.0.2.1"].filter(
      (text) => stored && (!bindings.networks || isWithin(parseAddress(text), bindings.networks)),
    );
    rights[name] = addresses.flatMap((address) =>
      REQUESTS.filter((request) => decide(rule, request).allowed).map((request) =>
        JSON.stringify([address, request]),
      ),
    );
    for (const key of ["k1", "k2"]) {
      const found = keys.find((one) => one.name === key);
      rights[`${name} with ${key}`] =
        stored && found && keyAdmits(found.groups, stored.groups) ? ["admitted"] : [];
    }
  }
  return rights;
}

const credentialsAt = ({ issuer }) =>
  Promise.all(USERS.map((name) => issuer.users.credentialIdOf({ organization: "acme", name })));

test("after each step everyone is within their old rights or their new, and no request is refused", async () => {
  const taper = await ownTaper("Node", { store: "sqlite::memory:", revocationsPerUser: 1_000_000 });
  const { service } = taper.server;
  const admin = managing(taper, { token: await taper.token(asAdmin) });
  let halves = 0;
  for (const file of filesOf(24)) {
    const plan = await admin.plan(file, true);
    const steps = await inOrder(plan);
    const [before, credentials] = [await rightsAt(service), await credentialsAt(service)];
    expect(await foresee(admin.client, plan, steps)).toBeUndefined();
    const send = senderFor(admin.client, plan.setup);
    const states = [];
    for (const step of steps) {
      await send(step, makesUser(step) ? PASSWORD : undefined);
      states.push(await rightsAt(service));
    }
    for (const [subject, after] of Object.entries(states.at(-1) ?? {})) {
      const liesWithin = (state, bound) => state[subject].every((right) => bound.includes(right));
      const stray = states.findIndex(
        (state) => !liesWithin(state, before[subject]) && !liesWithin(state, after),
      );
      expect(steps[stray], `${subject} on the way to ${JSON.stringify(file)}`).toBeUndefined();
    }
    expect((await admin.plan(file, true)).changes).toEqual([]);
    const renewed = await credentialsAt(service);
    const tokensOf = whoseTokensEnd(plan);
    expect(USERS.filter((_, at) => credentials[at] && credentials[at] !== renewed[at])).toEqual(
      USERS.filter((name) => tokensOf.includes(name)),
    );
    halves += steps.filter(({ partial }) => partial).length;
  }
  expect(halves).toBeGreaterThan(0);
  expect(taper.log()).not.toContain("stale_version");
});

test.each([
  [
    "a manager with fewer rights",
    {},
    ["all:/users/acme/*", "all:/apikeys/acme/*", "read:acme", "all:acme/a", "all:acme/b"],
  ],
  ["a quota of records", { recordsPerOrganization: 8 }],
  ["a quota of bytes", { bytesPerOrganization: 480 }],
  ["a quota of deletions", { deletionsPerOrganization: 3 }],
])("with %s, a dry run foretells the very refusal", async (_, settings, allow = ["all:*"]) => {
  const taper = await ownTaper("Node", {
    store: "sqlite::memory:",
    revocationsPerUser: 1_000_000,
    ...settings,
  });
  const manager = managing(taper, { token: await taper.token(await taper.user("acme/boss", allow)) });
  const outcomes = new Set();
  for (const file of filesOf(10)) {
    const plan = await manager.plan(file, true);
    const steps = await inOrder(plan);
    const foretold = await foresee(manager.client, plan, steps).catch(({ message }) => message);
    const send = senderFor(manager.client, plan.setup);
    let refusal;
    for (const step of steps) {
      refusal ??= await send(step, makesUser(step) ? PASSWORD : undefined).then(
        () => undefined,
        ({ body }) => errorIn(plan.setup, step, body.detail).message,
      );
    }
    expect(foretold?.replace(/first it must .*, and then /, "")).toBe(refusal);
    outcomes.add(refusal === undefined);
  }
  expect(outcomes.size).toBe(2);
});
