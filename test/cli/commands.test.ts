import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { compactDecrypt, importJWK } from "jose";
import { describe, expect, test } from "vitest";
import { nodeArgon2id } from "../../src/runtime/node/crypto/argon2.js";
import { verifyPassword } from "../../src/support/password-hash.js";
import { ADMIN_PASSWORD, basic, bearer, ok, PASSWORD, SECRET_KEY } from "../support/api.js";
import { freePort, succeeds, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";

const taper = sharedTaper("Node");
const cwd = scratch();
const ADMIN = { TAPER_USER: "system/admin", TAPER_PASSWORD: ADMIN_PASSWORD };
const as = (user) => ({ TAPER_USER: user, TAPER_PASSWORD: PASSWORD });
const start = (args, env = ADMIN, input = "") =>
  taperCommand(typeof args === "string" ? args.split(" ") : args, {
    cwd,
    input,
    env: { TAPER_URL: taper.url, ...env },
  });
const run = (...args) => succeeds(start(...args));
const json = async (args, ...rest) => JSON.parse(await run(`${args} --json`, ...rest));
const fails = async (running, cause) =>
  expect(await running.ended).toMatchObject({ code: 1, stderr: expect.stringMatching(cause) });

test("user update --password sets the password and keeps the rest", async () => {
  await taper.user("reset/ada", ["read:reset"], { groups: ["ops"] });
  const user = await json("user update reset/ada --password", ADMIN, "a new password\n");
  expect(user).toMatchObject({ accessRule: { allow: ["read:reset"] }, groups: ["ops"] });
  expect(await run("whoami", { TAPER_USER: "reset/ada", TAPER_PASSWORD: "a new password" })).toMatch(
    "reset/ada",
  );
});

test("user, login, whoami, check and logout", async () => {
  await run("user create acme/ada --allow all:acme --deny delete:* --group ops", ADMIN, `${PASSWORD}\r\n`);
  expect(await run("user list acme")).toBe("ada");
  await fails(start("user update acme/ada --allow read:corp"), "--allow-cross-organization-access");
  await run("user update acme/ada --allow all:acme,read:corp --allow-cross-organization-access");
  expect(await json("user get acme/ada")).toMatchObject({
    accessRule: { allow: ["all:acme", "read:corp"], deny: ["delete:*"] },
    groups: ["ops"],
  });

  expect(await json("user update acme/ada --no-group")).toMatchObject({
    accessRule: { deny: ["delete:*"] },
    groups: [],
  });

  const TAPER_TOKEN = await run("login --allow read:acme --expires-in 5m", as("acme/ada"));
  expect(TAPER_TOKEN).toMatch(/^[\w.-]+$/);
  expect(await run("whoami", { ...ADMIN, TAPER_TOKEN })).toMatch(/subject: +acme\/ada\nallow: +read:acme\n/);
  expect(await run("check get /x/acme", { TAPER_TOKEN })).toBe("yes: allowed by 'read:acme'");
  expect(await start("check PUT /x/acme", { TAPER_TOKEN }).ended).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^no: /),
  });
  await fails(start("login --allow write:acme", { TAPER_TOKEN }), "403.*write:acme");
  expect((await json("login --allow=", { TAPER_TOKEN })).accessRule.allow).toEqual([]);

  await run("logout", {}, `${TAPER_TOKEN}\n`);
  await fails(start("whoami", { TAPER_TOKEN }), "401.*revoked");
  await fails(start("user delete acme/../system"), "<org>/<name>");
  await run("user delete acme/ada");
  await fails(start("user get acme/ada"), "404");
});

test("--manage and --no-manage, on users, keys and logins", async () => {
  expect(await json("user create ops/job --allow all:ops --no-manage", ADMIN, PASSWORD)).toMatchObject({
    manage: false,
  });
  expect(await run("user update ops/job --deny delete:*")).toMatch(/manage: +false/);
  await fails(start("login --manage", as("ops/job")), "403.*manage");
  expect(await json("user update ops/job --manage")).not.toHaveProperty("manage");
  await fails(
    start("user list ops", { TAPER_TOKEN: await run("login --no-manage", as("ops/job")) }),
    "403.*manage",
  );
  await run("apikey create ops/ci --allow all:ops --no-manage");
  expect(await run("apikey list ops")).toMatch(
    /^NAME +CREATED +BY +ADDRESSES +GROUPS +COMMENT .* MANAGE +ALLOW +DENY\nci .* no +\S+ +-$/,
  );
});

test("--audience and --label", async () => {
  await run("user create shop/job --allow all:shop --audience orders --audience stock", ADMIN, PASSWORD);
  const job = { TAPER_TOKEN: await run("login --audience orders --label nightly", as("shop/job")) };
  expect(await json("whoami", job)).toMatchObject({ aud: ["orders"], label: "nightly" });
  expect(await run("check GET /x/shop --audience orders", job)).toMatch(/^yes/);
  expect(await start("check GET /x/shop --audience orders --audience stock", job).ended).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^no: .*'stock'/),
  });
  expect((await json("user update shop/job --deny delete:*")).audience).toEqual(["orders", "stock"]);
  expect(await json("user update shop/job --no-audience")).not.toHaveProperty("audience");
});

test("a key that expires, is rotated, and is listed among all", async () => {
  const old = await json("apikey create lab/ci --allow read:lab --audience orders --expires-in 1d");
  expect(old).toMatchObject({ audience: ["orders"], expiresAtTime: taper.in(86_400) });
  const statuses = (...keys) => Promise.all(keys.map((key) => taper.status({ "x-api-key": key })));
  const next = await run("apikey rotate lab/ci --overlap 1h");
  expect(await statuses(old.key, next)).toEqual([200, 200]);
  expect(await statuses(next, await run("apikey rotate lab/ci"))).toEqual([401, 200]);
  expect(await run("apikey list")).toMatch(new RegExp(`\nlab/ci .* ${taper.in(86_400)} +orders `));
});

test("roles, and lists of whole users", async () => {
  await run("role create mill/builder --allow write:mill --deny delete:* --comment builds");
  await fails(start("role create mill/builder --allow all:mill"), "already exists.*taper role update");
  await fails(start("role update mill/builder --allow read:corp"), "--allow-cross-organization-access");
  await run("user create mill/eve --role builder", ADMIN, PASSWORD);
  await run("role update mill/builder --allow read:mill");
  expect(await taper.allows(basic("mill/eve"), "GET", "/x/mill")).toBe(true);
  expect(await run("role list mill")).toMatch(/\nbuilder +read:mill +delete:\* +builds$/);
  expect((await json("user update mill/eve --deny write:*")).roles).toEqual(["builder"]);
  expect(await run("user list --expand")).toMatch(/\nmill\/eve +builder .* read:mill +write:\*, delete:\*\n/);
  expect((await run("user list")).split("\n")).toContain("mill/eve");
  await fails(start("role delete mill/builder"), "409");
  await run("user update mill/eve --no-role");
  await run("role delete mill/builder");
  await fails(start("role get mill/builder"), "404");
});

test("passwd takes the current password, and never a token", async () => {
  const TAPER_TOKEN = await taper.token(await taper.user("home/kim", []));
  await fails(start("passwd", { ...as("home/kim"), TAPER_TOKEN }, "another one"), "-u <org>/<user>");
  await fails(start("passwd -u home/kim", {}, PASSWORD), "TAPER_PASSWORD");
  await run("passwd", as("home/kim"), "a better horse\n");
  const tried = [basic("home/kim"), bearer(TAPER_TOKEN), basic("home/kim", "a better horse")];
  expect(await Promise.all(tried.map(taper.status))).toEqual([401, 401, 200]);
});

test("API keys and pairs, with secrets in private files", async () => {
  await taper.user("corp/bob");
  await fails(start("apikey create corp/app -o missing/key"), "missing/key");
  writeFileSync(join(cwd, "key"), "", { mode: 0o644 });
  expect(await run(["apikey", "create", "corp/app", "--comment", "left\u202eright", "-o", "key"])).toBe("");
  expect(await run("apikey list corp")).toMatch(/^NAME .*\napp .*system\/admin .*left\\u202eright /);
  const key = { TAPER_API_KEY: readFileSync(join(cwd, "key"), "utf8") };

  await run("login --refresh -o pair.json", { ...as("corp/bob"), ...key });
  expect(["key", "pair.json"].map((file) => statSync(join(cwd, file)).mode & 0o777)).toEqual([0o600, 0o600]);
  const next = JSON.parse(await run("token refresh", key, readFileSync(join(cwd, "pair.json"))));
  expect(await run("token list --summary")).toMatch(/corp\/bob +1$/);
  expect(await run("token purge --mode all --dry-run")).toBe("would remove 1 pair");
  const [{ id }] = (await json("token list corp/bob", as("corp/bob"))).items;
  await fails(start("token revoke corp/bob"), "--all");
  await run(`token revoke corp/bob ${id}`);
  await fails(start("token refresh -", key, next.refreshToken), "revoked");

  const [one, other] = [await taper.token(basic("corp/bob")), await taper.token(basic("corp/bob"))];
  await run("token revoke", {}, one);
  expect([await taper.status(bearer(one)), await taper.status(bearer(other))]).toEqual([401, 200]);
  await run("token revoke corp/bob --all");
  expect(await taper.status(bearer(other))).toBe(401);
  await run("apikey revoke corp/app");
  await fails(start("whoami", { ...as("corp/bob"), ...key }), "API key");
});

test("service tokens and provider keys", async () => {
  await taper.user("plant/Meter");
  const meter = as("plant/Meter");
  expect(
    await json("provider-key add Boiler --algorithm AES/CBC/PKCS5Padding", meter, "sixteen byte key\n"),
  ).toEqual({
    ...{
      systemName: "Boiler",
      algorithm: "AES/CBC/PKCS5Padding",
      keyAdditive: expect.stringMatching(/==$/),
      createdAt: taper.in(0),
    },
  });
  await run("provider-key remove Boiler", meter);
  const { entries } = await json(
    "service-token generate --consumer Meter --provider Boiler --target heat --variant usage_limited_token_auth --usage-limit 2",
    meter,
  );
  const items = ["Meter", "Nobody"].map((consumer) => ({
    tokenVariant: "TIME_LIMITED_TOKEN_AUTH",
    consumer,
    provider: "Pump",
    target: "flow",
  }));
  await fails(start("service-token generate --file -", meter, JSON.stringify(items)), "item 1 is rejected");
  await fails(start("service-token generate --file - --scope x", meter), "cannot be used with");
  expect(await run("service-token list --provider Boiler", meter)).toMatch(
    /OK +USAGE_LIMITED_TOKEN +Meter +Boiler +heat +- +2 .*\n1 of 1$/,
  );
  await run(`service-token revoke ${entries[0].tokenReference}`, meter);
  expect((await json("service-token list", meter)).count).toBe(1);
});

test("key generate, key export and hash-password", async () => {
  expect(await run("key generate")).toMatch(/^[0-9a-f]{64}$/);
  await run("key generate -o new.key");
  await fails(start("key generate -o new.key"), "exists");
  await fails(start("key rotate", { TAPER_SECRET_KEY: SECRET_KEY }), "environment");
  const jwk = JSON.parse(await run("key export", { TAPER_SECRET_KEY: SECRET_KEY }));
  const { protectedHeader } = await compactDecrypt(await run("login"), await importJWK(jwk));
  expect(protectedHeader.kid).toBe(jwk.kid);
  expect(
    await verifyPassword(
      nodeArgon2id,
      "pä ss",
      await run("hash-password", {}, Buffer.from("\ufeffpä ss\r\n", "utf16le")),
    ),
  ).toBe(true);
});

test("failures name their cause and no secret", async () => {
  await fails(start("whoami", {}), "no credentials");
  await fails(start("login", { ...ADMIN, TAPER_TOKEN: "" }), "TAPER_TOKEN is set but empty");
  for (const unset of [
    "login --deny read:a --deny=",
    "apikey create a/b --allowed-ip=",
    "service-token generate --scope=",
  ]) {
    await fails(start(unset), "It is empty");
  }
  await fails(start("login --password=top-secret"), "unknown option '--password'\n");

  await fails(
    start("whoami", { ...ADMIN, TAPER_URL: `http://127.0.0.1:${await freePort()}` }),
    "cannot reach.*ECONNREFUSED",
  );
  const { stderr } = await start("whoami", { TAPER_TOKEN: "top\nsecret" }).ended;
  expect(stderr).toBe("taper: token is empty or has characters that it cannot have\n");
});

describe("taper run", () => {
  const job = (script, env, ...args) =>
    start(
      ["run", "--allow", "read:acme", "--expires-in", "10m", "--", process.execPath, "-e", script, ...args],
      env,
    );

  test("gives the command a child token and none of the parent's secrets, and revokes it afterwards", async () => {
    const TAPER_TOKEN = await run("login");
    const env = {
      ...ADMIN,
      TAPER_TOKEN,
      TAPER_SECRET_KEY: SECRET_KEY,
      TAPER_STORE: "postgres://u:p@db/x",
      COPY: TAPER_TOKEN,
      KEPT: "yes",
    };
    const script = `fetch(process.env.TAPER_URL + "/whoami", { headers: { authorization: "Bearer " + process.env.TAPER_TOKEN } })
      .then((answer) => answer.json()).then((me) => { console.log(JSON.stringify([me, process.env, process.argv[1]])); process.exit(7); })`;
    const { code, stdout } = await job(script, env, "$(echo no shell); *").ended;
    const [me, seen, argument] = JSON.parse(stdout);
    expect([code, argument, seen.KEPT, seen.COPY]).toEqual([7, "$(echo no shell); *", "yes", undefined]);
    expect(me).toMatchObject({ accessRule: { allow: ["read:acme"] }, expiresAtTime: taper.in(600) });
    expect(Object.keys(seen).filter((name) => name.startsWith("TAPER_"))).toEqual([
      "TAPER_URL",
      "TAPER_TOKEN",
      "TAPER_EXPIRES_AT",
    ]);
    expect(await taper.status(bearer(seen.TAPER_TOKEN))).toBe(401);
    await ok(taper.get("/whoami", bearer(TAPER_TOKEN)));
  });

  test("forwards a signal, revokes, and then ends by that signal", async () => {
    const running = job("console.log('token', process.env.TAPER_TOKEN); setInterval(() => {}, 1000)");
    const [, token] = await running.sees(/token (\S+)\n/);
    expect((await running.stop("SIGTERM")).signal).toBe("SIGTERM");
    expect(await taper.status(bearer(token))).toBe(401);
  });

  test("warns in one line of a token that reaches management, unless told which is meant", async () => {
    const said = async (flags) => (await start(`run ${flags} true`).ended).stderr;
    expect(await said("--allow read:acme")).toMatch(/^taper: warning: .*--no-manage.*\n$/);
    for (const flags of ["--manage", "--no-manage", "--allow write:/services/acme/*"])
      expect(await said(flags)).toBe("");
  });

  test("runs nothing on a refusal, and says when there is no such command", async () => {
    const TAPER_TOKEN = await run("login --allow read:corp");
    expect(await job("console.log('ran')", { TAPER_TOKEN }).ended).toMatchObject({ code: 1, stdout: "" });
    expect((await start("run no-such-command --help").ended).code).toBe(127);
  });
});
