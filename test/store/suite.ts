// One suite for every database. `newDatabase` gives a function that connects to a new, empty one.

import { describe, expect, onTestFinished, test, vi } from "vitest";
import { NEVER } from "../../src/access/time.js";
import { RevocationLookup } from "../../src/issuer/revocations/lookup.js";
import { RevocationMirror } from "../../src/issuer/revocations/mirror.js";
import { actingStore } from "../../src/store/acting.js";
import { BATCH } from "../../src/store/drain.js";
import { NEWEST_FORMAT } from "../../src/store/formats.js";
import { endAllTokens } from "../../src/store/renewal.js";
import { findCutoff, raiseCutoff } from "../../src/store/sign-in-cutoffs.js";
import { openStore } from "../../src/store/store.js";
import { CLOCK_MARGIN, sweepOnce, sweepWithin } from "../../src/store/sweep.js";
import { usageOf } from "../../src/store/usage.js";
import { TaperError } from "../../src/support/errors.js";

const range = (count) => Array.from({ length: count }, (_, i) => i);
const ada = { organization: "acme", name: "ada" };

const RULE = { allow: ["all:acme"], deny: [] };

const user = (more) => ({
  ...{ ...ada, passwordHash: "hash", ownRule: RULE, accessRule: RULE, groups: ["ops"] },
  ...{ credentialId: "c1", resourceVersion: "v1", ...more },
});

const turn = (id, count, endsAt) => ({
  ...{ id, keyId: null, turn: count, accessExpiresAt: 100, refreshExpiresAt: endsAt, endsAt },
  ...{ successor: null, graceEndsAtMs: null },
});

const pair = (id, more) => ({
  ...turn(id, 0, 1000),
  organization: "acme",
  userName: "ada",
  createdAt: 10,
  ...more,
});

const serviceToken = (i, more) => ({
  ...{
    reference: `r${i}`,
    hash: `h${i}`,
    organization: "acme",
    requester: "op'\"\\",
    tokenType: "T",
    variant: "V",
  },
  ...{
    consumerCloud: "LOCAL",
    consumerOrganization: "acme",
    consumer: "ada",
    provider: `P${i % 2}`,
    targetType: "S",
  },
  ...{
    target: "t",
    scope: null,
    lineage: '["c1"]',
    usageLimit: i % 2 ? 5 : null,
    createdAt: 10,
    expiresAt: NEVER,
    ...more,
  },
});

export function storeSuite(name, newDatabase) {
  async function open(connect, mayCreate = true, format = undefined) {
    const store = await openStore(await connect(), mayCreate, format);
    onTestFinished(store.close);
    return store;
  }
  const fresh = async () => open(await newDatabase());
  const revoked = async (store) =>
    (await store.revocations.from(0, 5000)).map(([, id, expiresAt]) => [id, expiresAt]);

  describe(`the store on ${name}`, () => {
    test("instances that start together migrate once, and a newer schema is refused", async () => {
      const connect = await newDatabase();
      await expect(open(connect, false)).rejects.toThrow("no Taper database");
      const [{ db, users }] = await Promise.all(range(4).map(() => open(connect)));
      const formats = () => db.all(db.build.selectFrom("schemaVersions").selectAll().orderBy("version"));
      await users.create(user());
      expect(await formats()).toEqual([{ version: 1 }]);
      await users.create(user({ name: "job", manage: false }));
      expect(await formats()).toEqual([{ version: 1 }, { version: 2 }]);
      await db.write(db.build.insertInto("schemaVersions").values({ version: NEWEST_FORMAT + 1 }));
      await expect(open(connect)).rejects.toThrow("newer");
    });

    test("in format 3 a group has one row, which each revocation replaces, and a mirror keeps its place", async () => {
      const connect = await newDatabase();
      const store = await open(connect);
      const mirror = new RevocationMirror(store.revocations, 30, () => 0);
      await store.users.create(user());
      await store.users.renewCredentials(ada, "c2");
      await mirror.catchUp();
      const { epoch } = mirror;
      await Promise.all(range(3).map(() => open(connect, true, 3)));

      for (const round of range(3)) {
        const before = (await store.users.standingOf(ada)).generation;
        await store.users.renewCredentials(ada, `d${round}`);
        await endAllTokens(store.db, "acme");
        const justAfter = await store.revocations.generation();
        await endAllTokens(store.db, "nobody");
        await mirror.catchUp();
        const after = (await store.users.find(ada)).generation;
        const lookup = new RevocationLookup(store.revocations, 1, () => 0);
        for (const view of [mirror, lookup]) {
          for (const id of ["acme/ada", "acme/"]) {
            expect(await view.anyRevoked([id], before), "a token from before the revocation").toBe(true);
            expect(await view.anyRevoked([id], after), "a token from after it").toBe(false);
          }
          expect(await view.anyRevoked(["c1"], after)).toBe(true);
        }
        const writeAs = (generation) =>
          actingStore(store, {
            ids: ["acme/"],
            generation,
            confirm: async () => {},
            refusal: () => new TaperError("revoked_token", "dead"),
          }).counters.create({ id: `n${round}`, usesLeft: 1, expiresAt: NEVER });
        await expect(writeAs(before)).rejects.toThrow("dead");
        await writeAs(justAfter);
      }
      await store.revocations.addNamed("acme/ada", "t1");
      expect(await store.revocations.hasMostNamed("acme/ada", 2)).toBe(false);
      expect(await store.revocations.hasMostNamed("acme/bob", 1)).toBe(true);
      await store.revocations.replaceNamed("acme/ada");
      expect(await store.revocations.hasMostNamed("acme/bob", 1)).toBe(false);
      await mirror.catchUp();
      expect((await revoked(store)).map(([id]) => id)).toEqual(["c1", "acme/", "acme/ada"]);
      expect([mirror.size, mirror.epoch]).toEqual([3, epoch]);
    });

    test.each(["users", "apiKeys"])(
      "an entry with an escape in %s makes the store format 2",
      async (table) => {
        const store = await fresh();
        const rule = { allow: ["read:/jobs/*"], deny: ["read:/jobs/*%3Acancel"] };
        const key = {
          ...ada,
          id: "k1",
          comment: "",
          allowedIps: [],
          groups: [],
          createdBy: "x",
          createdAt: 1,
        };
        await store[table].create(
          ...(table === "users" ? [user({ ownRule: rule })] : [{ ...key, accessRule: rule }, "hash"]),
        );
        const { db } = store;
        expect(await db.all(db.build.selectFrom("schemaVersions").selectAll())).toContainEqual({
          version: 2,
        });
      },
    );

    test("replacing or removing a workload revokes its credential id for ever, in the same write", async () => {
      const store = await fresh();
      const { workloads } = store;
      const workload = (more) => ({
        ...ada,
        claims: { id: [1, "é"] },
        createdBy: "x",
        createdAt: 10,
        credentialId: "w1",
        ...more,
      });
      const other = workload({ name: "ADA", credentialId: "other" });
      expect(await workloads.create(workload())).toBe(true);
      expect(await workloads.create(other), "creating a name that differs only in case").toBe(false);
      expect(await workloads.replace(other), "replacing by that name").toBe(false);
      expect(await workloads.remove(other), "removing by that name").toBe(false);
      expect([await workloads.find(ada), await revoked(store)]).toEqual([workload(), []]);
      const next = workload({ credentialId: "w2" });
      expect(await workloads.replace(next)).toBe(true);
      expect(
        await workloads.list({ organization: "acme", after: { organization: "", name: "" } }, 5),
      ).toEqual({ items: [next], more: false });
      expect([await workloads.remove(ada), await workloads.find(ada)]).toEqual([true, undefined]);
      expect(await revoked(store)).toEqual([
        ["w1", NEVER],
        ["w2", NEVER],
      ]);
    });

    test("a role's change and an organisation's revocation renew just the ids concerned", async () => {
      const store = await fresh();
      const role = {
        organization: "acme",
        name: "ops",
        accessRule: { allow: ["read:/x"], deny: [] },
        comment: "",
      };
      const [bob, eve] = [
        { organization: "acme", name: "bob" },
        { organization: "corp", name: "eve" },
      ];
      await store.roles.create(role);
      const stale = await store.roles.version("acme");
      expect(await store.users.create(user({ roles: ["ops"] }), { organization: "acme", rules: 0 })).toBe(
        true,
      );
      await store.users.create(user({ ...bob, credentialId: "bob's" }));
      await store.users.create(user({ ...eve, credentialId: "eve's" }));
      const ids = async () => (await revoked(store)).map(([id]) => id).sort();

      const wider = { ...role, accessRule: { allow: ["read:/y"], deny: [] } };
      expect([await store.roles.replace(wider, role, stale), await ids()]).toEqual([false, []]);
      expect([
        await store.roles.replace(wider, role, await store.roles.version("acme")),
        await ids(),
      ]).toEqual([true, ["c1"]]);
      const { accessRule, credentialId } = await store.users.find(ada);
      expect(accessRule.allow).toEqual(["all:acme", "read:/y"]);

      expect(await endAllTokens(store.db, "nobody"), "an unknown organisation").toBe(false);
      expect(await endAllTokens(store.db, "acme"), "a known one").toBe(true);
      expect(await ids()).toEqual(["bob's", "c1", credentialId].sort());
      await endAllTokens(store.db, undefined);
      expect(await ids()).toHaveLength(6);
      const { items } = await store.users.list({ organization: undefined, after: ada }, 10);
      expect(items.map(({ name }) => name)).toEqual(["bob", "eve"]);
      expect(await store.revocations.findMany(items.map((one) => one.credentialId))).toEqual(new Map());
    });

    test("a key's new rules share one revocation, and new bindings count as a deletion", async () => {
      const store = await open(await newDatabase(), true, 3);
      let key = { ...ada, id: "k1", comment: "", allowedIps: [], groups: [], createdBy: "x", createdAt: 1 };
      await store.apiKeys.create(key, "hash");
      const first = key;
      for (const allow of ["read:a", "read:b"])
        key = await store.apiKeys.replace(key, { ...key, accessRule: { allow: [allow], deny: [] } });
      expect(await store.apiKeys.replace(first, { ...first, groups: ["late"] })).toBeUndefined();
      expect((await revoked(store)).map(([id]) => id)).toEqual(["acme/key:ada"]);

      await store.pairs.create(pair("p1", { keyId: "k1" }));
      const { id } = await store.apiKeys.replace(key, { ...key, groups: ["ops"] });
      expect(await store.apiKeys.findBySecret("hash")).toMatchObject({ id, groups: ["ops"] });
      expect((await revoked(store)).map(([id]) => id)).toEqual(["acme/key:ada", "k1", "p1"]);
      expect(await usageOf(store.db, "acme", "deletions")).toBe(1);
    });

    test("a key is found by its retired secret, and a write is refused once its authority is revoked", async () => {
      const store = await fresh();
      const key = { ...ada, id: "k1", comment: "", allowedIps: [], groups: [], createdBy: "x", createdAt: 1 };
      const acting = () =>
        actingStore(store, {
          generation: 0,
          ids: ["c0", "c1"],
          confirm: async () => {},
          refusal: () => new TaperError("revoked_token", "too late"),
        });
      await acting().apiKeys.create(key, "old");
      expect(await acting().apiKeys.rotate(key, "new", 99)).toBe(true);
      expect(await store.apiKeys.findBySecret("old")).toMatchObject({ id: "k1", secretEndsAt: 99 });
      expect(await store.apiKeys.findBySecret("new")).toMatchObject({ id: "k1", secretEndsAt: undefined });

      await store.revocations.add({ id: "c1", expiresAt: NEVER });
      await expect(acting().apiKeys.revoke(ada)).rejects.toThrow("too late");
      await expect(acting().pairs.create(pair("p1"))).rejects.toThrow("too late");
      expect([await store.apiKeys.has("k1"), await store.pairs.find("p1")]).toEqual([true, undefined]);
    });

    test("a user changes only from the current version, and that revokes in the same write", async () => {
      const store = await fresh();
      expect(await store.users.create(user())).toBe(true);
      for (const clash of [{}, { name: "ADA" }, { organization: "Acme", name: "bob" }]) {
        expect(await store.users.create(user({ ...clash, resourceVersion: "v2" }))).toBe(false);
      }
      await store.pairs.create(pair("p1"));
      await store.serviceTokens.create([serviceToken(0)]);
      const next = user({ credentialId: "c2", resourceVersion: "v2" });
      const holdings = async () => [
        await store.pairs.count({}),
        Boolean(await store.serviceTokens.findByHash("h0")),
      ];

      expect(await store.users.replace(next, "stale"), "a stale replacement").toBe(false);
      expect(await store.users.remove(ada, "stale"), "a stale removal").toBe(false);
      expect([await store.users.find(ada), await revoked(store), await holdings()]).toEqual([
        user({ generation: 0 }),
        [],
        [1, true],
      ]);
      expect(await store.users.replace(next, "v1")).toBe(true);
      expect([await store.users.find(ada), await revoked(store), await holdings()]).toEqual([
        { ...next, generation: 0 },
        [["c1", NEVER]],
        [0, false],
      ]);
    });

    test("a reset keeps a change that overtook it, unless that change came with a new password", async () => {
      const { users } = await fresh();
      const next = (n) => ({ passwordHash: `reset${n}`, credentialId: `r${n}`, resourceVersion: `r${n}` });
      await users.create(user());
      await users.replace(user({ groups: [], credentialId: "c2", resourceVersion: "v2" }), "v1");
      expect(await users.resetPassword(ada, next(1), user())).toBe(true);
      expect(await users.find(ada)).toEqual(user({ groups: [], ...next(1), generation: 0 }));
      expect(await users.resetPassword(ada, next(2), user())).toBe(false);
      expect((await users.find(ada)).passwordHash).toBe("reset1");
    });

    test("a person's cutoff has one row, never moves back, and keeps an older sign-in from making their user", async () => {
      const store = await fresh();
      const person = { issuer: "https://corp.example", sub: "ada" };
      for (const cutoff of [100, 200, 150]) await raiseCutoff(store.db, "acme", person, cutoff);
      expect(await revoked(store)).toHaveLength(1);
      const found = [
        ["acme", 200],
        ["acme", 201],
        ["corp", 200],
      ].map(([organization, issuedAt]) => findCutoff(store.db, organization, person, issuedAt));
      expect(await Promise.all(found)).toEqual([200, undefined, undefined]);
      expect(await store.users.create(user({ person, rolesAsOf: 200 }))).toBe(false);
      expect(await store.users.create(user({ person, rolesAsOf: 201 }))).toBe(true);
    });

    test("a write that lost a race leaves the next one checked", async () => {
      const store = await fresh();
      const refusal = () => new TaperError("revoked_token", "too late");
      const acting = actingStore(store, { ids: ["thief"], generation: 0, confirm: async () => {}, refusal });
      await store.users.create(user());
      expect(await acting.users.remove(ada, "stale")).toBe(false);
      await store.revocations.add({ id: "thief", expiresAt: NEVER });
      await expect(acting.users.remove(ada)).rejects.toThrow("too late");
    });

    describe("many pairs and service tokens go in batches, after the revocation", () => {
      const MANY = BATCH + 10;
      /** Gives the number of ada's pairs that were left after each write of `remove`. */
      async function pairsLeftDuring(store, remove) {
        const { db } = store;
        const pairs = range(MANY).map((i) => pair(`p${i}`, { keyId: "k1" }));
        const rows = pairs.map(({ turn, ...row }) => ({ ...row, generation: turn }));
        await db.atomically(db.insertMany("pairs", rows));
        await store.pairs.create(pair("bob's", { userName: "bob" }));
        const [left, batch] = [[], db.driver.batch];
        vi.spyOn(db.driver, "batch").mockImplementation(async (...given) => {
          const rows = await batch(...given);
          expect(await store.revocations.from(0, 1)).toHaveLength(1);
          left.push(await store.pairs.count({ userName: "ada" }));
          return rows;
        });
        await remove();
        expect(await store.pairs.find("bob's")).toBeDefined();
        return left;
      }

      test("for a user", async () => {
        const store = await fresh();
        await store.users.create(user());
        for (const half of [0, 1])
          await store.serviceTokens.create(range(MANY / 2).map((i) => serviceToken(2 * i + half)));
        expect(await pairsLeftDuring(store, () => store.users.remove(ada))).toEqual([10, 10, 0]);
        expect(await store.serviceTokens.removeHeldBy(ada)).toBe(false);
      });

      test("for a role", async () => {
        const store = await fresh();
        const role = { organization: "acme", name: "dev", accessRule: RULE, comment: "" };
        await store.roles.create(role);
        await store.users.create(user({ roles: ["dev"] }));
        const narrower = { ...role, accessRule: { allow: [], deny: [] } };
        expect(await pairsLeftDuring(store, () => store.roles.replace(narrower, role))).toEqual([10, 0]);
      });

      test("for a key, each of whose pairs is revoked", async () => {
        const store = await fresh();
        const key = {
          ...ada,
          id: "k1",
          comment: "",
          allowedIps: [],
          groups: [],
          createdBy: "x",
          createdAt: 1,
        };
        await store.apiKeys.create(key, "hash");
        expect(await pairsLeftDuring(store, () => store.apiKeys.revoke(ada))).toEqual([10, 0]);
        expect((await store.revocations.findMany(["k1", "p0", `p${MANY - 1}`])).size).toBe(3);
        expect(await store.apiKeys.find(ada)).toBeUndefined();
      });
    });

    test("usage follows every insert, update and deletion, by organisation", async () => {
      const store = await fresh();
      const usage = async (organization) => {
        const measures = ["records", "bytes", "tokens", "deletions"];
        return Object.fromEntries(
          await Promise.all(measures.map(async (one) => [one, await usageOf(store.db, organization, one)])),
        );
      };
      const bytes = JSON.stringify(RULE).length + '["ops"]'.length;
      await store.users.create(user());
      await store.users.create(user({ resourceVersion: "taken" }));
      await store.providerKeys.put([{ provider: "acme/ada", sealed: "key", createdAt: 1 }]);
      await store.pairs.create(pair("p1"));
      await store.serviceTokens.create([
        serviceToken(0),
        serviceToken(1),
        serviceToken(2, { organization: "corp" }),
      ]);
      expect(await usage("acme")).toEqual({ records: 2, bytes, tokens: 3, deletions: 0 });
      expect(await usage("corp")).toEqual({ records: 0, bytes: 0, tokens: 1, deletions: 0 });

      await store.users.replace(user({ groups: ["öps"], resourceVersion: "v2" }), "v1");
      expect(await usage("acme")).toEqual({ records: 2, bytes: bytes + 1, tokens: 0, deletions: 0 });
      await store.users.remove(ada);
      expect(await usage("acme")).toEqual({ records: 0, bytes: 0, tokens: 0, deletions: 1 });
    });

    test("racing renewals leave no credential id but the last unrevoked", async () => {
      const connect = await newDatabase();
      const stores = [await open(connect), await open(connect)];
      await stores[0].users.create(user({ credentialId: "c" }));
      await Promise.all(range(20).map((i) => stores[i % 2].users.renewCredentials(ada, `c${i}`)));
      const dead = (await revoked(stores[0])).map(([id]) => id);
      expect(dead).toHaveLength(20);
      expect(dead).not.toContain((await stores[0].users.find(ada)).credentialId);
    });

    test("exactly one rotation and exactly five spends win, on any mix of connections", async () => {
      const connect = await newDatabase();
      const stores = [await open(connect), await open(connect)];
      await stores[0].pairs.create(pair("p1"));
      await stores[0].counters.create({ id: "n", usesLeft: 5, expiresAt: NEVER });
      const winners = async (count, act) =>
        (await Promise.all(range(count).map((i) => act(stores[i % 2])))).filter(Boolean).length;
      expect(await winners(20, ({ pairs }) => pairs.rotate(turn("p1", 1, 2000)))).toBe(1);
      expect(await winners(50, ({ counters }) => counters.spend("n"))).toBe(5);
      expect(await stores[1].counters.usesLeft("n")).toBe(0);
    });

    test("a pair's revocation lasts as long as its longest-lived token, even against a racing refresh", async () => {
      const store = await fresh();
      await store.pairs.create(pair("shortened"));
      await store.pairs.rotate(turn("shortened", 1, 500));
      await store.pairs.end({ id: "shortened" }, 0);
      expect(await revoked(store)).toEqual([["shortened", 1000]]);

      for (const id of range(10).map(String)) {
        await store.pairs.create(pair(id));
        const [, rotated] = await Promise.all([
          store.pairs.end({ id }, 0),
          store.pairs.rotate(turn(id, 1, 2000)),
        ]);
        expect((await revoked(store)).at(-1)).toEqual([id, rotated ? 2000 : 1000]);
      }
    });

    test("an API key is found by its hash, and takes its pairs with it", async () => {
      const store = await fresh();
      const key = {
        ...ada,
        id: "k1",
        comment: "é😀'",
        allowedIps: [],
        groups: [],
        accessRule: undefined,
        createdBy: "a/b",
        createdAt: 5,
      };
      expect(await store.apiKeys.create(key, "h")).toBe(true);
      expect(await store.apiKeys.create({ ...key, id: "k2" }, "i"), "a second key of that name").toBe(false);
      expect(await store.apiKeys.findBySecret("h")).toMatchObject(key);
      await store.pairs.create(pair("p1", { keyId: "k1" }));
      await store.pairs.create(pair("p2"));
      expect((await store.pairs.list({}, 0, 9)).map(({ keyName }) => keyName)).toEqual(["ada", null]);
      await store.apiKeys.revoke(ada);
      expect(await revoked(store)).toEqual([
        ["k1", NEVER],
        ["p1", 1000],
      ]);
      expect(await store.pairs.countByUser({}, 0, 9)).toEqual([
        { organization: "acme", userName: "ada", count: 1 },
      ]);
    });

    test("service tokens are stored all or nothing, and paged", async () => {
      const { serviceTokens } = await fresh();
      const query = {
        organization: "acme",
        filters: {},
        sortBy: "createdAt",
        direction: "asc",
        offset: 0,
        limit: 2,
      };
      const tokens = range(1000).map((i) => serviceToken(i));
      await expect(serviceTokens.create([...tokens, serviceToken(0)])).rejects.toMatchObject({ status: 503 });
      expect((await serviceTokens.query(query)).count).toBe(0);
      await serviceTokens.create(tokens);
      const filters = { provider: ["P1", ...range(200).map(String)] };
      expect(await serviceTokens.query({ ...query, filters, offset: 1 })).toMatchObject({
        count: 500,
        page: [{ ...tokens[3], usesLeft: 5 }, tokens[5]],
      });
      expect(await serviceTokens.remove("corp", ["r1"])).toEqual([]);
      expect(
        await serviceTokens.remove(
          "acme",
          range(150).map((i) => `r${i}`),
        ),
      ).toHaveLength(150);
    });

    test("provider keys are replaced, and facts settle once", async () => {
      const { providerKeys, facts } = await fresh();
      for (const sealed of ["old", "new"])
        await providerKeys.put([{ provider: "a/B", sealed, createdAt: 1 }]);
      expect(await providerKeys.findMany(["a/B", "a/C"])).toEqual([
        { provider: "a/B", sealed: "new", createdAt: 1 },
      ]);
      expect(
        new Set(await Promise.all(["x", "y", "z"].map((value) => facts.settle("signingKey", value)))).size,
      ).toBe(1);
    });

    test("a sweep takes only what is long expired, in batches", async () => {
      const store = await fresh();
      await store.serviceTokens.create(range(1200).map((i) => serviceToken(i, { expiresAt: 1000 })));
      await store.pairs.create(pair("p1"));
      for (const [id, expiresAt] of [
        ["old", 1000],
        ["lasting", NEVER],
        ["newest", 1000],
      ])
        await store.revocations.add({ id, expiresAt });
      expect([await sweepOnce(store.db, 1000 + CLOCK_MARGIN), await store.pairs.count({})]).toEqual([
        false,
        1,
      ]);
      const later = 1001 + CLOCK_MARGIN;
      expect(await sweepOnce(store.db, later), "the first sweep").toBe(true);
      expect(await sweepOnce(store.db, later), "a sweep with nothing left").toBe(false);
      expect([await store.pairs.count({}), await store.counters.usesLeft("r1")]).toEqual([0, 0]);
      expect((await revoked(store)).map(([id]) => id)).toEqual(["lasting", "newest"]);
    });

    test("a sweep keeps to its queries, and spends them where the expired rows are", async () => {
      const { db, serviceTokens } = await fresh();
      await serviceTokens.create(range(95).map((i) => serviceToken(i, { expiresAt: 1, usageLimit: null })));
      const spies = [vi.spyOn(db.driver, "read"), vi.spyOn(db.driver, "write")];
      expect(await sweepWithin(db, NEVER, 10, 10)).toBe(true);
      expect(spies.flatMap(({ mock }) => mock.calls)).toHaveLength(10);
      expect(await db.all(db.build.selectFrom("serviceTokens").select("seq"))).toHaveLength(5);
      expect(await sweepWithin(db, NEVER, 2, 10)).toBe(false);
      expect(await serviceTokens.removeHeldBy(ada)).toBe(false);
    });

    test("a mirror misses nothing while others write, and refuses once stale", async () => {
      const connect = await newDatabase();
      const stores = [await open(connect), await open(connect), await open(connect)];
      let elapsedMs = 0;
      const mirror = new RevocationMirror(stores[2].revocations, 30, () => elapsedMs);
      expect(() => mirror.anyRevoked(["x"])).toThrow("stale");
      await Promise.all(
        range(100).map(async (i) => {
          await stores[i % 2].revocations.add({ id: `id${i}`, expiresAt: NEVER });
          await mirror.catchUp();
          expect(mirror.anyRevoked([`id${i}`])).toBe(true);
        }),
      );
      elapsedMs = 30_000;
      expect([mirror.size, mirror.anyRevoked(["x"])]).toEqual([100, false]);
      elapsedMs++;
      expect(() => mirror.anyRevoked(["x"])).toThrow("stale");
    });

    test("a look-up trusts its answer for half of the lag", async () => {
      const { revocations } = await fresh();
      let elapsedMs = 0;
      const lookup = new RevocationLookup(revocations, 1, () => elapsedMs);
      expect(await lookup.anyRevoked(["a", "b"])).toBe(false);
      await revocations.add({ id: "b", expiresAt: NEVER });
      elapsedMs = 499;
      expect(await lookup.anyRevoked(["a", "b"])).toBe(false);
      elapsedMs = 500;
      expect(await lookup.anyRevoked(["a", "b"]), "with the revoked id").toBe(true);
      expect(await lookup.anyRevoked(["a"]), "without it").toBe(false);
    });
  });
}
