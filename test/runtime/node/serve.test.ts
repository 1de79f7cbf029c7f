import { once } from "node:events";
import {
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { fileVariable } from "../../../src/settings/load.js";
import { apiOf, asAdmin, basic, MANAGEMENT, ok, refused, SECRET_KEY, SETTINGS } from "../../support/api.js";
import {
  environmentOf,
  eventually,
  listening,
  serveIn,
  serveProcess,
  succeeds,
  taperCommand,
} from "../../support/processes.js";
import { startWorkerd } from "../../support/runtimes.js";
import { scratch } from "../../support/scratch.js";
import { deployedWorker } from "../../support/worker-bundle.js";

async function rawSocket({ url }, text) {
  const socket = connect(new URL(url).port, "127.0.0.1").setEncoding("utf8");
  await once(socket, "connect");
  socket.write(text);
  return socket;
}

describe("start-up", () => {
  test("a first start makes private secrets and an administrator; a second keeps them", async () => {
    const cwd = scratch();
    const first = await serveIn(cwd);
    const password = readFileSync(join(cwd, "secrets/adminPassword"), "utf8").trim();
    const token = await (await apiOf(first.url)).token(basic("system/admin", password));
    const files = [
      "secrets/secretKey",
      "secrets/storageKey",
      "secrets/adminPassword",
      "data/taper.db",
      "data/taper.db-wal",
    ];
    expect(files.map((file) => statSync(join(cwd, file)).mode & 0o777)).toEqual(Array(5).fill(0o600));
    const { code, stdout, stderr } = await first.stop();
    expect(code).toBe(0);
    for (const file of files.slice(0, 3))
      expect(stdout + stderr).not.toContain(readFileSync(join(cwd, file), "utf8").trim());

    const second = await apiOf((await serveIn(cwd)).url);
    expect(await second.status({ authorization: `Bearer ${token}` })).toBe(200);
  });

  test("generateSecrets=false creates none", async () => {
    const cwd = scratch();
    await (await serveIn(cwd, "--generateSecrets=false", "--store", "none")).sees(/Tokens are off/);
    expect(readdirSync(cwd)).toEqual([]);
  });

  test("a removed administrator stays removed, until reset-password", async () => {
    const first = await serveProcess();
    await ok(first.delete("/users/system/admin", asAdmin), 204);
    await first.stop();
    const second = await serveProcess({}, first.cwd);
    expect(await second.status(asAdmin)).toBe(401);
    await succeeds(taperCommand(["admin", "reset-password"], { cwd: first.cwd, input: "rescued\n" }));
    const token = await second.child(basic("system/admin", "rescued"));
    await succeeds(taperCommand(["admin", "reset-password"], { cwd: first.cwd, input: "again" }));
    await eventually(() => second.status(token)).toBe(401);
  });

  test.each([
    [["--port", "http"], "port"],
    [["--secret-key", "too-short-a-secret"], "secretKey"],
    [["--store", "mysql://user:too-short-a-secret@db/x"], "store"],
    [["--users", "[]"], "users"],
    [["--audit-log", "no/such/folder"], "auditLog"],
    [["--tls-cert", "absent.pem", "--tls-key", "too-short-a-secret"], "tlsCert"],
    [["--workers", "2", "--host", "192.0.2.1"], "host"],
  ])("%j stops it with one line", async (flags, name) => {
    const { code, stderr } = await taperCommand(
      ["serve", "--port", "0", "--generate-secrets=false", ...flags],
      { cwd: scratch() },
    ).ended;
    expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^taper: ${name}[^\n]*\n$`))]);
    expect(stderr).not.toContain("too-short-a-secret");
  });
});

describe.each([1, 2])("with %i worker(s)", (workers) => {
  test("SIGTERM lets a request under way finish", async () => {
    const taper = await serveProcess({ workers });
    const head = `POST /login HTTP/1.1\r\nHost: x\r\nAuthorization: ${asAdmin.authorization}\r\n`;
    const socket = await rawSocket(taper, `${head}Expect: 100-continue\r\nContent-Length: 2\r\n\r\n`);
    await once(socket, "readable");
    taper.process.kill("SIGTERM");
    await eventually(() =>
      rawSocket(taper, "").then(
        (other) => void other.destroy(),
        ({ code }) => code,
      ),
    ).toBe("ECONNREFUSED");
    socket.write("{}");
    expect((await socket.toArray()).join("")).toMatch(/200 OK.*"token"/s);
    expect(await taper.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('"issued"') });
  });

  test("key rotation takes effect on SIGHUP, and a bad key leaves the old one", async () => {
    const cwd = scratch();
    const taper = await serveProcess({ workers, secretKey: undefined }, cwd);
    let reloads = 0;
    const reload = async (...command) => {
      if (command.length) await succeeds(taperCommand(command, { cwd }));
      taper.process.kill("SIGHUP");
      reloads++;
      await eventually(() => taper.output.stderr.match(/^taper: reload/gm)?.length).toBe(reloads);
    };
    const old = await taper.child(asAdmin);
    await reload("key", "rotate");
    await taper.sees(/"keys_in_use","detail":"\w+ \w+"/);
    const recent = await taper.child(asAdmin);
    expect(recent.authorization.split(".")[0]).not.toBe(old.authorization.split(".")[0]);
    expect(await taper.status(old), "under the old key").toBe(200);
    expect(await taper.status(recent), "under the new key").toBe(200);

    renameSync(join(cwd, "secrets/secretKey"), join(cwd, "kept"));
    await reload();
    writeFileSync(join(cwd, "secrets/secretKey"), "short");
    await reload();
    expect(taper.output.stderr).toMatch(
      /reload failed.*secretKey: is missing[\s\S]*reload failed.*secretKey: has/,
    );
    expect(await taper.status(recent)).toBe(200);

    renameSync(join(cwd, "kept"), join(cwd, "secrets/secretKey"));
    await reload("key", "rotate", "--now");
    expect(await taper.status(old), "under the first key").toBe(401);
    expect(await taper.status(recent), "under the second key").toBe(401);
    expect(await taper.status(await taper.child(asAdmin)), "under the newest key").toBe(200);
  });
});

test("settings in _FILE variables are used, rotated and reloaded where they are", async () => {
  const [cwd, mount] = [scratch(), scratch()];
  const env = {};
  for (const [name, value] of Object.entries({
    ...SETTINGS,
    store: `sqlite:${mount}/taper.db`,
    workers: 2,
  })) {
    writeFileSync(join(mount, `${name}.txt`), `${value}\n`);
    env[fileVariable(name)] = join(mount, name);
    symlinkSync(`${name}.txt`, join(mount, name));
  }
  const [oldKeys, keyInMount] = [
    join(mount, "old keys"),
    () => readFileSync(join(mount, "secretKey.txt"), "utf8"),
  ];
  const homeless = await taperCommand(["key", "rotate"], { cwd, env }).ended;
  expect([homeless.code, keyInMount()]).toEqual([1, `${SECRET_KEY}\n`]);
  expect(homeless.stderr).toContain("set TAPER_PREVIOUS_SECRET_KEYS_FILE");

  writeFileSync(oldKeys, "");
  env.TAPER_PREVIOUS_SECRET_KEYS_FILE = oldKeys;
  const server = await listening(taperCommand(["serve", "--port", "0"], { cwd, env }));
  await server.sees(/\$\(cat \S+\/adminPassword\)/);
  const taper = await apiOf(server.url);
  const old = await taper.child(asAdmin);
  await succeeds(taperCommand(["key", "rotate"], { cwd, env }));
  expect(keyInMount()).not.toContain(SECRET_KEY);
  expect(readFileSync(oldKeys, "utf8")).toBe(`${SECRET_KEY}\n`);

  // A reload needs only the files that it reloads.
  rmSync(env.TAPER_ADMIN_PASSWORD_FILE);
  server.process.kill("SIGHUP");
  await server.sees(/taper: reloaded/);
  const recent = await taper.child(asAdmin);
  expect(recent.authorization.split(".")[0]).not.toBe(old.authorization.split(".")[0]);
  rmSync(env.TAPER_SECRET_KEY_FILE);
  server.process.kill("SIGHUP");
  await server.sees(/reload failed.*TAPER_SECRET_KEY_FILE names no readable file/);
  expect(await taper.status(old), "under the old key").toBe(200);
  expect(await taper.status(recent), "under the new key").toBe(200);
  expect(readdirSync(cwd)).toEqual([]);
});

test("a Worker refuses to start with a _FILE variable", async () => {
  const worker = await startWorkerd(
    { "worker.js": await deployedWorker() },
    { bindings: { TAPER_SECRET_KEY_FILE: "/run/key" } },
  );
  onTestFinished(worker.close);
  const response = await fetch(`${worker.url}/healthz`);
  expect([response.status, (await response.json()).detail]).toEqual([
    503,
    expect.stringContaining("secretKey"),
  ]);
  await eventually(worker.log).toContain("TAPER_SECRET_KEY_FILE names a file");
});

test("slow headers and slow bodies time out", async () => {
  // Sent nothing that has to arrive in time.
  const env = environmentOf({ ...SETTINGS, port: 0, requestTimeout: "2s" });
  const taper = await listening(taperCommand(["serve"], { cwd: scratch(), env }));
  const login = `POST /login HTTP/1.1\r\nHost: x\r\nAuthorization: ${asAdmin.authorization}\r\nContent-Length: 50\r\n\r\n{}`;
  const answerTo = async (unfinished) => (await (await rawSocket(taper, unfinished)).toArray()).join("");
  for (const answer of await Promise.all(["GET /healthz HTTP/1.1\r\nHo", login].map(answerTo)))
    expect(answer).toContain("408");
  expect((await taper.stop()).stdout).not.toContain('"issued"');
});

test("a malformed target is a 400", async () => {
  const taper = await serveProcess();
  const malformed = await rawSocket(taper, "GET /healthz HTTP/1.1\r\nHost: a b\r\nConnection: close\r\n\r\n");
  expect((await malformed.toArray()).join("")).toMatch(/400 Bad Request.*HTTP_ERROR/s);
});

test("a backup taken while serving opens whole, and overwrites nothing", async () => {
  const taper = await serveProcess();
  const dead = await taper.child(await taper.user("acme/ada"));
  await ok(taper.post("/logout", dead), 204);
  const backUp = () => taperCommand(["store", "backup", "it's a copy.db"], { cwd: taper.cwd });
  await Promise.all([succeeds(backUp()), ...Array.from({ length: 50 }, (_, i) => taper.key(`acme/k${i}`))]);
  expect((await backUp().ended).code).toBe(1);

  const file = join(taper.cwd, "it's a copy.db");
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const restored = await serveProcess({ store: `sqlite:${file}`, secretKey: SECRET_KEY });
  expect(await restored.status(basic("acme/ada")), "a user").toBe(200);
  expect(await restored.status(dead), "a revoked token").toBe(401);
  const elsewhere = scratch();
  expect((await taperCommand(["store", "backup", "x.db"], { cwd: elsewhere }).ended).stderr).toContain(
    "no database",
  );
  expect(existsSync(join(elsewhere, "data"))).toBe(false);
});

test("a reader of the audit log that stalls does not stall the service", async () => {
  const taper = await serveProcess();
  taper.process.stdout.pause();
  const list = Array(1000).fill({
    tokenVariant: "TIME_LIMITED_TOKEN_AUTH",
    consumer: "A",
    provider: "B",
    target: "c",
  });
  for (let i = 0; i < 5; i++)
    await ok(taper.post(`${MANAGEMENT}/generate?unbound=true`, asAdmin, { list }), 201);
  taper.process.stdout.resume();
  await eventually(() => taper.output.stdout.match(/"what":"service"/g)?.length).toBe(5000);
  expect((await taper.stop()).stdout.match(/"what":"service"/g)).toHaveLength(5000);
});

test("the RSA key survives a new secretKey, and a lost storageKey is not papered over", async () => {
  const first = await serveProcess({ storageKey: undefined });
  const keys = await ok(first.get("/.well-known/jwks.json"));
  await first.stop();
  const second = await serveProcess({ storageKey: undefined, secretKey: "99".repeat(32) }, first.cwd);
  expect(await ok(second.get("/.well-known/jwks.json"))).toEqual(keys);
  renameSync(join(first.cwd, "secrets/storageKey"), join(first.cwd, "lost"));
  await (await serveProcess({ storageKey: undefined }, first.cwd)).sees(/storageKey: is missing/);
  await refused((await serveProcess({}, first.cwd)).get("/.well-known/jwks.json"), 503, "storageKey");
});
