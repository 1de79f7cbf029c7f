// What the tree shows as live is what the server accepts.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test, vi } from "vitest";
import * as argon2 from "../../src/runtime/node/crypto/argon2.js";
import { connect } from "../../src/runtime/node/store/connect.js";
import { Families } from "../../src/tools/audit/families.js";
import { readAuditLog } from "../../src/tools/audit/lines.js";
import { Dice } from "../faults/model/dice.js";
import { asAdmin, ok, PASSWORD } from "../support/api.js";
import { effort, seed } from "../support/effort.js";
import { ownTaper } from "../support/runtimes.js";
import { ROOT, scratch } from "../support/scratch.js";
import { HISTORY_SETTINGS, TokenHistory } from "../support/token-history.js";

// The histories log in hundreds of times, and Argon2id would take nearly all of their time.
beforeEach(() => {
  const quick = async (password, { salt }) => createHash("sha256").update(salt).update(password).digest();
  const hashing = vi.spyOn(argon2, "nodeArgon2id").mockImplementation(quick);
  return () => hashing.mockRestore();
});

async function statesIn(log, nowMs) {
  const families = new Families();
  const { broken } = await readAuditLog([Buffer.from(log)], (line) => families.add(line));
  expect(broken).toBe(0);
  return Object.fromEntries(Array.from(families.members(nowMs), ({ id, state }) => [id, state]));
}

let marks = 0;

/** Lines are written in batches, so this waits for one that comes after all that has happened. */
async function wholeLog({ taper, admin }) {
  const role = `mark/m${++marks}`;
  await ok(taper.put(`/roles/${role}`, admin, { accessRule: {} }), 201);
  await expect.poll(taper.log, { interval: 5 }).toContain(`"target":"${role}","ended":false}\n`);
  return taper.log();
}

async function expectAgreement(taper, log, verdicts) {
  const states = await statesIn(log, taper.now());
  expect(Object.values(states)).not.toContain("unknown");
  expect(
    Object.fromEntries(Object.keys(verdicts).map((id) => [id, states[id] && states[id] === "live"])),
  ).toEqual(verdicts);
}

function stepsOf(taper, history, dice) {
  const user = () => dice.pick(["acme/ada", "acme/Bob", "beta/ada"]);
  const key = () => dice.pick(["acme/web", "acme/cron"]);
  const role = () => dice.pick(["dev", "ops"]);
  const keyFor = (subject) =>
    subject.startsWith("acme/") && !subject.includes(":") ? dice.rarely(2, [key()]) : undefined;
  const withToken = (fits, step) => () => {
    const token = dice.recent(history.tokens.filter(fits));
    return token && step(token);
  };
  const logIn = (body) => () => {
    const subject = user();
    return history.logIn(subject, body, keyFor(subject));
  };
  const reissue = withToken(
    ({ kind }) => kind === "access",
    (token) => history.reissue(token, { expiresIn: dice.pick(["1m", "1h"]) }, keyFor(token.subject)),
  );
  const issuing = [
    ...[logIn({}), logIn({ refresh: true }), reissue, reissue],
    withToken(
      ({ kind }) => kind === "refresh",
      (token) => history.refresh(token, keyFor(token.subject)),
    ),
    () => history.logInByKey(key()),
    () => history.logInAsWorkload(),
    () => history.signIn("eng"),
    () => history.generateServiceToken(),
    () => Promise.all([history.createUser(user()), history.createKey(key())]),
  ];
  const changing = [
    ...["changeUser", "reorderGroups", "changeOwnPassword", "deleteUser", "revokeUser"].map(
      (step) => () => history[step](user()),
    ),
    ...["changeRole", "narrowRole", "commentOnRole"].map((step) => () => history[step](role())),
    ...["changeKeyRule", "changeKeyBindings", "commentOnKey", "rotateKey", "deleteKey"].map(
      (step) => () => history[step](key()),
    ),
    ...["deleteWorkload", "putWorkload", "revokeEverything", "purge"].map((step) => () => history[step]()),
    () => history.signIn("ops"),
    () => history.revokeOrganization(dice.pick(["acme", "beta"])),
    withToken(Boolean, history.revoke),
    withToken(({ kind }) => kind === "service", history.revoke),
    withToken(Boolean, (token) => history.revokeById(token)),
    withToken(Boolean, (token) => history.revokeById(token, user())),
    withToken(({ pair }) => pair, history.revokePair),
    () => taper.advance(61),
  ];
  return { issuing, changing };
}

test.each([2, 3])(
  "after each kind of change, in a seeded history on a store of format %i",
  { timeout: 60_000 * effort },
  async (storeFormat) => {
    const store = `sqlite:${join(scratch(), "taper.db")}`;
    await (await connect(store, true, storeFormat)).close();
    const taper = await ownTaper("Node", { ...HISTORY_SETTINGS, store });
    const history = new TokenHistory(taper);
    // People need format 3.
    if (storeFormat < 3) history.signIn = history.logInAsWorkload;
    const dice = new Dice(seed + storeFormat);
    await history.begin();
    const { issuing, changing } = stepsOf(taper, history, dice);
    const shuffled = () => changing.map((step) => [dice.next(), step]).sort(([a], [b]) => a - b);
    const seen = new Set();
    for (const [, change] of Array.from({ length: effort }, shuffled).flat()) {
      for (let count = 0; count < 4; count++) await dice.pick(issuing)();
      await taper.advance(1);
      await change();
      const verdicts = await history.accepted();
      await expectAgreement(taper, await wholeLog(history), verdicts);
      for (const verdict of Object.values(verdicts)) seen.add(verdict);
      history.tokens = history.tokens.filter(({ id }) => verdicts[id] !== false);
    }
    expect(seen.size).toBe(2);
    await expectAgreement(taper, await wholeLog(history), await history.acceptedRefreshTokens());
  },
);

async function begun() {
  const taper = await ownTaper("Node", HISTORY_SETTINGS);
  const history = new TokenHistory(taper);
  await history.begin();
  return { taper, history };
}

test("a key's end is that of a pair that took it up later, and not of one whose child did", async () => {
  const { taper, history } = await begun();
  await history.logIn("acme/ada", { refresh: true });
  await history.logIn("acme/ada", { refresh: true });
  const [first, firstRefresh, second] = history.tokens;
  await history.refresh(firstRefresh, "acme/web");
  await history.reissue(second, {}, "acme/web");
  expect((await statesIn(await wholeLog(history), taper.now()))[firstRefresh.id]).toBe("spent");
  await history.deleteKey("acme/web");
  const verdicts = await history.accepted();
  expect(verdicts).toMatchObject({ [first.id]: false, [second.id]: true });
  await expectAgreement(taper, await wholeLog(history), verdicts);
});

test("a clock that is wrong does not put a login on the other side of a revocation", async () => {
  const { taper, history } = await begun();
  await history.logInByKey("acme/web");
  await taper.advance(-10);
  await history.changeKeyRule("acme/web");
  await taper.advance(-10);
  await history.logInByKey("acme/web");
  const verdicts = await history.accepted();
  expect(history.tokens.filter(({ kind }) => kind === "access").map(({ id }) => verdicts[id])).toEqual([
    false,
    true,
  ]);
  await expectAgreement(taper, await wholeLog(history), verdicts);
});

test("a role's change names a member who joined while it was being checked", async () => {
  const { taper, history } = await begun();
  const roles = Object.getPrototypeOf(taper.server.service.issuer.store.roles);
  const { replace } = roles;
  const late = vi.spyOn(roles, "replace").mockImplementationOnce(async function (...args) {
    await ok(taper.put("/users/acme/late", asAdmin, { password: PASSWORD, roles: ["dev"] }), 201);
    await history.logIn("acme/late");
    return replace.apply(this, args);
  });
  await history.narrowRole("dev");
  late.mockRestore();
  expect(await statesIn(await wholeLog(history), taper.now())).toMatchObject({
    [history.tokens[0].id]: "revoked",
  });
  expect(await history.accepted()).toEqual({ [history.tokens[0].id]: false });
});

const line = (minute, fields) => JSON.stringify({ time: new Date(minute * 60_000).toISOString(), ...fields });
const issued = (minute, tokenId) =>
  line(minute, {
    event: "issued",
    what: "access",
    subject: "acme/ci",
    tokenId,
    expiresAt: 86_400,
    generation: 1,
  });
const revokedUser = (minute, generation) =>
  line(minute, { event: "revoked", what: "user", ended: { scope: "subject", id: "acme/ci", generation } });

test("a restore puts earlier revocations in doubt, until they are repeated", async () => {
  const restored = line(3, { event: "changed", what: "store_restored", ended: false });
  const log = [issued(1, "before"), revokedUser(2, 7), restored, issued(10, "after")];
  expect(await statesIn(log.join("\n"), 0)).toEqual({ before: "unknown", after: "live" });
  expect(await statesIn([...log, revokedUser(11, 9)].join("\n"), 0)).toEqual({
    before: "revoked",
    after: "revoked",
  });
});

test("a log that 0.2.0 wrote is read, and what it leaves open is not called live", async () => {
  const read = (name) => readFileSync(join(ROOT, "test/fixtures/audit-log", name), "utf8");
  const { time, accepted, open } = JSON.parse(read("verdicts.json"));
  const states = await statesIn(read("audit.jsonl"), Date.parse(time));
  const shown = (id) => (states[id] === "unknown" ? "unknown" : states[id] === "live");
  expect(new Set(Object.keys(accepted).map((id) => states[id]))).toEqual(
    new Set(["live", "revoked", "spent", "unknown"]),
  );
  for (const [id, verdict] of Object.entries(accepted))
    expect([id, shown(id)]).toEqual([id, open.includes(id) ? "unknown" : verdict]);
});
