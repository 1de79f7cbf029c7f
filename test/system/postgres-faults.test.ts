import pg from "pg";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../src/runtime/node/store/connect.js";
import { postgresDriver } from "../../src/runtime/node/store/postgres.js";
import { Database } from "../../src/store/database.js";
import { openStore } from "../../src/store/store.js";
import { query, sharedPostgres, throughPgBouncer } from "../support/postgres.js";

const postgres = sharedPostgres();
const secured = sharedPostgres({ tls: true });

const turn = (count) => ({
  ...{ id: "p", keyId: null, turn: count, accessExpiresAt: 1, refreshExpiresAt: 1, endsAt: 1 },
  ...{ successor: null, graceEndsAtMs: null },
});

async function ask(url, sql) {
  const driver = postgresDriver(url);
  try {
    return await new Database(driver).write({ compile: () => ({ sql, parameters: [] }) });
  } finally {
    await driver.close();
  }
}

describe.each([
  ["directly", (url) => url],
  ["through PgBouncer", throughPgBouncer],
])("reached %s", (_, reach) => {
  /** A store with one pair, in a table that another connection has locked. */
  async function locked(timeoutMs) {
    const direct = await postgres.database();
    const url = await reach(direct);
    const first = await connect(url, true);
    await first.pairs.create({ ...turn(0), organization: "acme", userName: "ada", createdAt: 1 });
    await first.close();
    const store = await openStore(postgresDriver(url, timeoutMs), true);
    onTestFinished(store.close);
    const locker = new pg.Client(direct);
    await locker.connect();
    onTestFinished(() => locker.end());
    await locker.query("begin; lock table pairs");
    return { direct, url, store, locker };
  }

  test("a poll gets through while every other connection waits for a lock", async () => {
    const { direct, store, locker } = await locked(600_000);
    const calls = Promise.all([
      ...Array.from({ length: 6 }, () => store.pairs.find("p")),
      store.pairs.count({}),
      ...["p", "q"].map((id) => store.pairs.end({ id }, 0)),
    ]);
    const waiting =
      "select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
    await expect.poll(() => query(direct, waiting)).toHaveLength(9);
    expect(await store.revocations.from(0, 1)).toEqual([]);
    await locker.query("commit");
    await calls;
  });

  test("what times out behind a lock never commits, and keeps to ten connections", async () => {
    const { direct, url, store, locker } = await locked(1000);
    await store.revocations.from(0, 1);
    const calls = [
      ...Array(6).fill(() => store.pairs.rotate(turn(1))),
      ...Array(6).fill(() => store.pairs.find("p")),
      () => store.pairs.count({}),
      () => store.pairs.end({ id: "p" }, 0),
    ].map((call) => call().catch((error) => error));
    for (const error of await Promise.all(calls)) {
      expect(error).toMatchObject({ status: 503, retryAfter: 1, cause: expect.any(pg.DatabaseError) });
    }
    const sessions = await query(
      direct,
      "select state from pg_stat_activity where datname = current_database() and application_name = 'taper'",
    );
    expect(sessions.length).toBeLessThanOrEqual(10);
    expect(new Set(sessions.map(({ state }) => state))).toEqual(new Set(["idle"]));

    await locker.query("commit");
    expect(await store.pairs.rotate(turn(1))).toBe(true);
    // A pooler's other clients inherit nothing.
    expect(await query(url, "show statement_timeout")).toEqual([{ statement_timeout: "0" }]);
  });
});

test("a fault that will not pass by itself is named, and invites no retry", async () => {
  const url = await postgres.database();
  await (await connect(url, true)).close();
  await query(url, "create role reader login");
  for (const [wrong, cause] of [
    [`${url}x`, "its database does not exist"],
    [url.replace("//taper", "//nobody"), "it refuses Taper's login"],
    [url.replace("//taper", "//reader"), "Taper lacks a right that it needs there"],
    [`${url}?sslmode=require`, "it does not offer the TLS that sslmode asks for"],
    [`${await secured.database()}?sslmode=verify-full`, "its TLS certificate is not trusted"],
    [await postgres.database(), "Taper's tables are missing"],
  ]) {
    await expect(ask(wrong, "select * from users")).rejects.toMatchObject({
      status: 503,
      message: `the store cannot be used: ${cause}`,
      retryAfter: undefined,
    });
  }
  await expect(connect("postgres://taper:hush/hush@127.0.0.1/x", true)).rejects.toThrow(
    /^(?!.*hush).*not a valid URL/,
  );
});

test("each sslmode connects as documented", async () => {
  const [plain, tls] = [await postgres.database(), await secured.database()];
  await query(tls, "create role tlsonly login");
  const root = `sslrootcert=${secured.certificate()}`;
  const named = tls.replace("127.0.0.1", "localhost");
  const outcome = (url) =>
    ask(url, "select ssl from pg_stat_ssl where pid = pg_backend_pid()").then(
      ([{ ssl }]) => (ssl ? "TLS" : "plain"),
      ({ message }) => /certificate|not offer|must be one of/.exec(message)?.[0] ?? message,
    );
  for (const [url, expected] of [
    [plain, "plain"],
    [`${plain}?sslmode=prefer`, "plain"],
    [`${plain}?sslmode=allow`, "plain"],
    [`${plain}?sslmode=require&uselibpqcompat=true`, "not offer"],
    [`${plain}?sslmode=requir`, "must be one of"],
    [tls.replace("//taper", "//tlsonly"), "TLS"],
    [`${tls}?sslmode=disable`, "plain"],
    [`${tls}?sslmode=prefer`, "TLS"],
    [`${tls}?sslmode=no-verify`, "TLS"],
    [`${tls}?ssl=true`, "certificate"],
    [`${tls}?sslmode=require`, "certificate"],
    [`${tls}?sslmode=require&uselibpqcompat=true`, "TLS"],
    [`${tls}?sslmode=verify-ca&${root}`, "certificate"],
    [`${tls}?sslmode=verify-ca&${root}&uselibpqcompat=true`, "TLS"],
    [`${tls}?sslmode=verify-full&${root}`, "certificate"],
    [`${named}?sslmode=verify-full&${root}`, "TLS"],
    [`${named}?sslrootcert=system`, "certificate"],
  ]) {
    expect(await outcome(url), url).toBe(expected);
  }
});

test("channel_binding=require logs in by bound SCRAM, and gives no other kind of login the password", async () => {
  const url = await secured.database();
  const role = (method) => `create role "by-${method}" login password 'a-database-password'`;
  await query(
    url,
    `${role("scram-sha-256")}; ${role("password")}; set password_encryption = md5; ${role("md5")}`,
  );
  const as = (user, mode) =>
    ask(`${url.replace("//taper", `//${user}`)}?sslmode=no-verify&channel_binding=${mode}`, "select 1");
  const users = ["by-scram-sha-256", "by-password", "by-md5", "taper"];
  for (const user of users) expect(await as(user, "prefer"), user).toHaveLength(1);

  const starting = vi.spyOn(pg.Connection.prototype, "sendSASLInitialResponseMessage");
  const sending = vi.spyOn(pg.Connection.prototype, "password");
  const couldSend = [];
  sending.mockImplementation(function () {
    couldSend.push(this.stream.writable);
  });
  onTestFinished(() => vi.restoreAllMocks());
  expect(await as(users[0], "require")).toHaveLength(1);
  expect(starting.mock.calls.map(([mechanism]) => mechanism)).toEqual(["SCRAM-SHA-256-PLUS"]);
  for (const user of users.slice(1))
    await expect(as(user, "require"), user).rejects.toThrow("channel binding");
  expect(couldSend).not.toContain(true);
  await expect(ask(`${await postgres.database()}?channel_binding=require`, "select 1")).rejects.toThrow(
    "TLS",
  );
});
