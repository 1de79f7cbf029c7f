import { hash, verify } from "@node-rs/argon2";
import { expect, test } from "vitest";
import { parseAddress } from "../../src/access/address.js";
import { MOST_WAITING, queued } from "../../src/issuer/hash-queue.js";
import { PasswordChecker } from "../../src/issuer/passwords.js";
import { nodeArgon2id } from "../../src/runtime/node/argon2.js";
import { portableArgon2id } from "../../src/runtime/workers/issuer.js";
import { fromOptions, loadSettings } from "../../src/settings/load.js";
import { hashPassword, verifyPassword } from "../../src/support/password-hash.js";

const passwordHash = await hashPassword(nodeArgon2id, "right");

function checker(options = {}) {
  const state = { elapsedMs: 0, hashed: [], user: { passwordHash, credentialId: "c1" } };
  const counting = (password, parameters) => {
    state.hashed.push({ ...parameters, salt: parameters.salt.length, digest: undefined });
    return nodeArgon2id(password, parameters);
  };
  const find = async ({ name }) => (name === "ada" ? state.user : undefined);
  const users = { find, credentialIdOf: async (name) => (await find(name))?.credentialId };
  const passwords = new PasswordChecker(
    users,
    counting,
    loadSettings(fromOptions(options)),
    () => state.elapsedMs,
  );
  const attempt = (name, password, address = "192.0.2.1") =>
    passwords.check({ organization: "acme", name }, password, parseAddress(address)).then(
      () => 200,
      ({ status }) => status,
    );
  return { state, attempt };
}

test("both runtimes and a stock library agree on a hash", async () => {
  expect(passwordHash).toMatch(/^\$argon2id\$v=19\$m=19456,t=2,p=1\$/);
  expect(await verifyPassword(portableArgon2id, "right", passwordHash)).toBe(true);
  expect(await verify(await hashPassword(portableArgon2id, "right"), "right")).toBe(true);
  expect(await verifyPassword(nodeArgon2id, "right", await hash("right", { timeCost: 3 }))).toBe(true);
  expect(await verifyPassword(nodeArgon2id, "wrong", passwordHash)).toBe(false);
});

test("hashing leaves the event loop free", async () => {
  const order = [];
  setImmediate(() => order.push("loop"));
  await hashPassword(nodeArgon2id, "x");
  expect(order).toEqual(["loop"]);
});

test("an unknown user costs the same hash as a wrong password", async () => {
  const { state, attempt } = checker();
  expect([await attempt("ada", "wrong"), await attempt("nobody", "wrong")]).toEqual([401, 401]);
  expect(state.hashed).toEqual([state.hashed[0], state.hashed[0]]);
});

test("a right password is hashed once, and forgotten after a minute or with the credential id", async () => {
  const { state, attempt } = checker();
  expect(await Promise.all(Array.from({ length: 30 }, () => attempt("ada", "right")))).toEqual(
    Array(30).fill(200),
  );
  expect([await attempt("ada", "right"), state.hashed.length]).toEqual([200, 1]);
  expect([await attempt("ada", "wrong"), state.hashed.length]).toEqual([401, 2]);
  state.elapsedMs += 60_000;
  expect([await attempt("ada", "right"), state.hashed.length]).toEqual([200, 3]);
  state.user = { passwordHash: await hashPassword(nodeArgon2id, "changed"), credentialId: "c2" };
  expect(await attempt("ada", "right")).toBe(401);
});

test("parallel guesses cannot outrun the limit, which locks nobody out elsewhere and lifts by itself", async () => {
  const { state, attempt } = checker();
  await attempt("ada", "right");
  const statuses = await Promise.all(
    [...Array(30).keys(), "right"].map((guess) => attempt("ada", String(guess))),
  );
  expect(statuses).toEqual([...Array(10).fill(401), ...Array(21).fill(429)]);
  expect(await attempt("ada", "right", "192.0.2.2")).toBe(200);
  state.elapsedMs += 6000;
  expect(await attempt("ada", "right")).toBe(200);
});

test("one address is limited across users, and an IPv6 /64 counts as one", async () => {
  const { attempt } = checker({ failedLoginsPerAddress: 3 });
  const statuses = [];
  for (const i of [1, 2, 3, 4]) statuses.push(await attempt(`user${i}`, "x", `2001:db8::${i}`));
  expect(statuses).toEqual([401, 401, 401, 429]);
});

test("the hashing queue is bounded, and drains", async () => {
  const finishers = [];
  const hasher = queued(() => new Promise((finish) => finishers.push(finish)), 1);
  const accepted = Array.from({ length: 1 + MOST_WAITING }, hasher);
  await expect(hasher()).rejects.toMatchObject({ status: 503, retryAfter: 1 });
  for (const [index, job] of accepted.entries()) {
    expect(finishers).toHaveLength(index + 1);
    finishers[index]();
    await job;
  }
});
