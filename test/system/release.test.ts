// Two promises to users of a release: their programs go on working, and what they stored opens whole.

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { SignJWT } from "jose";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { createGuard } from "../../src/runtime/node/guard.js";
import { basic, bearer, ok, PASSWORD, refused } from "../support/api.js";
import { newSigningKey } from "../support/identity-provider.js";
import {
  ada,
  expectHonoured,
  HERE,
  installRelease,
  issueEveryKind,
  recordsOf,
  secretsOf,
} from "../support/installation.js";
import { query, sharedPostgres } from "../support/postgres.js";
import { eventually, succeeds } from "../support/processes.js";
import { buildRelease, current, FIRST_RELEASE, LAST_RELEASE, SECOND_RELEASE } from "../support/release.js";
import { scratch } from "../support/scratch.js";
import {
  commandsOf,
  entryPointsOf,
  exportedTypesOf,
  exportedValuesOf,
  operationsOf,
  routesOf,
} from "../support/surface.js";

const postgres = sharedPostgres();
const RELEASES = [FIRST_RELEASE, SECOND_RELEASE, LAST_RELEASE];
const DATABASES = ["SQLite", "PostgreSQL"];
const builds = {};
beforeAll(async () => {
  for (const commit of RELEASES) builds[commit] = await buildRelease(commit);
});

const install = async (build, database) =>
  installRelease(build, database === "PostgreSQL" ? await postgres.database() : undefined);
const outcomeOfStart = (site, build) => site.start(build).then(() => "started", String);
const REFUSAL_TO_START = /newer than this Taper.*upgrade Taper/;
const MADE_UP_ID = "a".repeat(22);

/** A user who has no rights, and whom `taper` has just made. */
async function nobodyAt(taper, { admin }) {
  await ok(taper.put("/users/acme/nobody", admin, { password: PASSWORD }), 201);
  return basic("acme/nobody");
}

/** The statuses that a build's local and remote guards give to a token. */
async function guardsOf(site, build, url, token, options = {}) {
  const secretKey = secretsOf(site).find(([name]) => name === "secretKey")[1];
  const code = `
      import { Hono } from "hono";
      import { createGuard } from "taper-auth/guard";
      for (const options of JSON.parse(process.env.GUARDS)) {
        const guard = await createGuard(options);
        const app = new Hono().use(guard.hono({ peerAddress: () => "127.0.0.1" })).get("*", (c) => c.text(""));
        console.log((await app.request("/x/acme", { headers: JSON.parse(process.env.HEADERS) })).status);
        await guard.close();
      }`;
  const env = {
    GUARDS: JSON.stringify([
      { secretKey, store: site.store, ...options },
      { url, ...options },
    ]),
    HEADERS: JSON.stringify(token),
  };
  const [local, remote] = (await succeeds(build.program(code, { env }))).split("\n").map(Number);
  return { local, remote };
}

/** `sample` shows that the lines were really found. */
function expectAllKept(before, after, sample) {
  expect(before).toContainEqual(expect.stringMatching(sample));
  expect(before.filter((line) => !after.includes(line))).toEqual([]);
}

describe.each(RELEASES)("what %s offers is still offered", (commit) => {
  let released;
  beforeAll(() => {
    released = builds[commit];
  });

  test("routes, with the fields that they take and give", async () => {
    const servers = await Promise.all([released, current].map((build) => build.serve(scratch())));
    const documents = await Promise.all(servers.map((taper) => ok(taper.get("/openapi"))));
    const [before, after] = documents.map(routesOf);
    expectAllKept(before.offers, after.offers, /^POST \/login: takes .*limitAllow/);
    const isOfReleasedField = (demand) => before.offers.includes(demand.replace(/(\.| \?)[^.]+$/, ""));
    const isAtTop = (demand) =>
      /( \.| \?)[^.]+$/.test(demand) && before.offers.includes(demand.split(":")[0]);
    const binding = after.demands.filter((demand) => isAtTop(demand) || isOfReleasedField(demand));
    expectAllKept(binding, before.demands, /generate: takes .*list/);

    for (const { method, path } of operationsOf(documents[0])) {
      const [was, is] = await Promise.all(
        servers.map((taper) => taper.send(method, path.replace(/[{}]/g, ""))),
      );
      expect(is.status, `${method} ${path} with no credentials`).toBe(was.status);
    }
  });

  test("exported values and types, on Node and on Workers", async () => {
    for (const entry of entryPointsOf(released)) {
      const values = await Promise.all([released, current].map((build) => exportedValuesOf(build, entry)));
      expectAllKept(...values, / function$/);
      expectAllKept(
        exportedTypesOf(released, entry),
        exportedTypesOf(current, entry),
        /^\w+\(0?\)\.(url|store)$/,
      );
    }
  });

  test("commands, flags and their defaults", async () => {
    const commands = await Promise.all([released, current].map((build) => commandsOf(build)));
    expectAllKept(...commands, /^taper key rotate --to VALUE$/);
  });
});

test("every release's settings are still read, as variables, files, flags and options", async () => {
  const lines = await Promise.all(RELEASES.map((commit) => commandsOf(builds[commit], ["serve"])));
  const flags = lines.flat().map((line) => /^taper serve --([\w-]+)/.exec(line)?.[1]);
  const settings = [...new Set(flags)]
    .filter((flag) => flag && flag !== "help")
    .map((flag) => ({
      name: flag.replace(/-./g, ([, letter]) => letter.toUpperCase()),
      variable: `TAPER_${flag.replaceAll("-", "_").toUpperCase()}`,
    }));
  const names = settings.map(({ name }) => name);
  expect(names).toContain("maxLifetime");

  // No setting takes a control character, so a complaint shows that the setting was read.
  const complaint = async (args, options) =>
    (await current.command(["serve", ...args], options).ended).stderr;
  for (const { name, variable } of settings) {
    const cwd = scratch();
    mkdirSync(join(cwd, "secrets"));
    writeFileSync(join(cwd, "secrets", name), "\u0001");
    const complaints = await Promise.all([
      complaint([], { env: { [variable]: "\u0001" } }),
      complaint([], { cwd }),
    ]);
    expect(complaints).toEqual(Array(2).fill(expect.stringMatching(`^taper: ${name}: `)));
  }
  expect(await complaint(names.map((name) => `--${name}=\u0001`))).toMatch(/^taper: \w+: /);
  const options = current.program(`
      import { createApp } from "taper-auth";
      for (const name of ${JSON.stringify(names)})
        await createApp({ [name]: "\\u0001" }).catch(({ message }) => console.log(message.split(":")[0]));`);
  expect((await succeeds(options)).split("\n")).toEqual(names);
});

describe.each(RELEASES.flatMap((commit) => DATABASES.map((database) => [commit, database])))(
  "from %s on %s",
  (commit, database) => {
    let released;
    beforeAll(() => {
      released = builds[commit];
    });

    test("the release's store, secrets and tokens open whole, and the upgrade can be rolled back", async () => {
      const site = await install(released, database);
      const issued = await issueEveryKind(site.old, site);
      await succeeds(released.command(["key", "rotate"], { cwd: site.cwd }));
      const [records, secrets] = [await recordsOf(site.old, site), secretsOf(site)];
      await site.old.stop();

      const upgraded = await site.start(current);
      expect(await recordsOf(upgraded, site)).toMatchObject(records);
      await expectHonoured(upgraded, site, issued);
      const issuedSince = await issueEveryKind(upgraded, site);
      const warning = expect.stringMatching(/^taper: warning: the store has format \d.*storeFormat=3.*\n?$/);
      expect(await upgraded.stop()).toMatchObject({
        code: 0,
        stderr: commit === LAST_RELEASE ? "" : warning,
      });
      expect(secretsOf(site)).toEqual(secrets);

      await expectHonoured(await site.start(released), site, issuedSince);
    });

    test("each version's guards and command line work with the other's server", async () => {
      const site = await install(released, database);
      const upgraded = await site.start(current);
      for (const [build, taper] of [
        [released, upgraded],
        [current, site.old],
      ]) {
        const run = (env, ...args) =>
          succeeds(build.command(args, { env: { TAPER_URL: taper.url, ...env } }));
        const token = await run(
          { TAPER_USER: "acme/Ada", TAPER_PASSWORD: PASSWORD },
          "login",
          "--allow",
          "read:acme",
        );
        expect(await run({ TAPER_TOKEN: token }, "whoami")).toContain("read:acme");
        expect(await guardsOf(site, build, taper.url, bearer(token))).toEqual({ local: 200, remote: 200 });
        await run({ TAPER_TOKEN: token }, "logout");
        expect(await guardsOf(site, build, taper.url, bearer(token))).toEqual({ local: 401, remote: 401 });
      }
    });

    test("both versions serve one store together", async () => {
      const site = await install(released, database);
      const fleet = [site.old, await site.start(current)];
      for (const [i, [here, there]] of [fleet, fleet.toReversed()].entries()) {
        const issued = await issueEveryKind(here, site);
        await expectHonoured(there, site, issued);
        await refused(
          here.post("/refresh", site.key, { refreshToken: issued.pair.refreshToken }),
          401,
          "already used",
        );
        await eventually(() => there.status(issued.alive.ofPair)).toBe(401);

        const [path, user] = [`/users/acme/user${i}`, basic(`acme/user${i}`)];
        await ok(here.put(path, site.admin, { password: PASSWORD }), 201);
        const { key } = await ok(
          here.put(`/apikeys/acme/key${i}`, site.admin, { accessRule: { allow: ["read:acme"] } }),
          201,
        );
        const tokens = [await there.child(user), await there.child({ "x-api-key": key })];
        await ok(there.delete(path, site.admin), 204);
        await ok(there.delete(`/apikeys/acme/key${i}`, site.admin), 204);
        for (const token of tokens) await eventually(() => here.status(token)).toBe(401);
      }
      expect(await recordsOf(fleet[1], site)).toMatchObject(await recordsOf(fleet[0], site));
    });

    test("a key's new rule reaches a running release, and ends the tokens that it issued", async () => {
      const site = await install(released, database);
      const [now, path] = [await site.start(current), "/apikeys/acme/changing"];
      const made = await ok(now.put(path, site.admin, { accessRule: { allow: ["all:acme"] } }), 201);
      const key = { "x-api-key": made.key };
      const token = await site.old.child(key);
      const { resourceVersion } = made;
      await ok(now.put(path, site.admin, { accessRule: { allow: ["read:acme"] }, resourceVersion }));
      await eventually(() => site.old.status(token)).toBe(401);
      // A running format 1 instance refuses a changed key until it restarts.
      const old = commit === FIRST_RELEASE ? await site.start(released) : site.old;
      expect((await ok(old.get("/whoami", key))).accessRule.allow).toEqual(["read:acme"]);
    });
  },
);

describe.each(DATABASES)("rolling back to the first release on %s", (database) => {
  let released;
  beforeAll(() => {
    released = builds[FIRST_RELEASE];
  });

  test("a manager's revocation by id bars it, and nothing does that a user with no rights can do", async () => {
    const site = await install(released, database);
    const upgraded = await site.start(current);
    const nobody = await nobodyAt(upgraded, site);
    const body = { subject: "acme/nobody", id: MADE_UP_ID };
    await refused(upgraded.post("/revoke", nobody, body), 409, "storeFormat");
    await ok(upgraded.post("/logout", await upgraded.child(nobody)), 204);
    await ok(upgraded.delete("/tokens/acme/nobody", nobody), 204);
    await ok(upgraded.post("/password", nobody, { newPassword: PASSWORD }), 204);
    expect(await outcomeOfStart(site, released)).toBe("started");

    await ok(upgraded.post("/revoke", site.admin, body), 204);
    expect(await outcomeOfStart(site, released)).toMatch(REFUSAL_TO_START);
  });

  test.each([
    ["user", "/users/acme/job", { password: PASSWORD }],
    ["API key", "/apikeys/acme/job", { accessRule: { allow: ["read:acme"] } }],
  ])(
    "the release refuses to start once a %s has a restriction that it would ignore",
    async (_, path, body) => {
      const site = await install(released, database);
      const upgraded = await site.start(current);
      await ok(upgraded.put(path, site.admin, { ...body, manage: false }), 201);
      expect(await outcomeOfStart(site, released)).toMatch(REFUSAL_TO_START);
      await ok((await site.start(current)).get(path, site.admin));
    },
  );
});

describe.each(DATABASES)("a rolling upgrade from format 2 on %s", (database) => {
  /** One way each of ending Ada's tokens wholesale. */
  const revocations = ({ admin }) => ({
    user: (taper) => taper.delete("/tokens/acme/Ada", admin),
    password: (taper) => taper.post("/password", ada, { newPassword: PASSWORD }),
    role: (taper, n) => taper.put("/roles/acme/staff", admin, { accessRule: { allow: `read:acme/${n}` } }),
    organization: (taper) => taper.post("/revoke", admin, { organization: "acme" }),
    everything: (taper) => taper.post("/revoke", admin, { everything: true }),
  });

  async function installWithRole() {
    const site = await install(builds[SECOND_RELEASE], database);
    await ok(site.old.put("/roles/acme/staff", site.admin, { accessRule: {} }), 201);
    const joining = [{ op: "add", path: "/roles/-", value: "staff" }];
    await ok(site.old.send("PATCH", "/users/acme/Ada", site.admin, joining));
    return site;
  }

  test("until the format is raised, either version obeys the other's revocations, and none bars a rollback", async () => {
    const site = await installWithRole();
    const fleet = [site.old, await site.start(current)];
    const nobody = await nobodyAt(fleet[1], site);
    for (const [n, [here, there]] of [fleet, fleet.toReversed()].entries()) {
      for (const [kind, revoke] of Object.entries(revocations(site))) {
        const tokens = [await here.child(ada), await there.child(ada)];
        expect((await revoke(here, n)).status, kind).toBeLessThan(300);
        for (const token of tokens) await eventually(() => there.status(token)).toBe(401);
      }
      const token = await there.child(nobody);
      for (const id of [MADE_UP_ID, (await ok(there.get("/whoami", token))).id])
        await ok(here.post("/revoke", nobody, { subject: "acme/nobody", id }), 204);
      await eventually(() => there.status(token)).toBe(401);
    }
    const rolledBack = await site.start(builds[SECOND_RELEASE]);
    expect(await rolledBack.status(await fleet[1].child(site.robot))).toBe(200);
  });

  test("in format 3 its tokens live until a revocation by generation ends them", async () => {
    const site = await installWithRole();
    const issued = await issueEveryKind(site.old, site);
    const users = ["user", "password", "role", "organization", "everything"];
    const organizationOf = (kind) => (kind === "organization" ? "corp" : "acme");
    const tokens = [];
    for (const kind of users) {
      const subject = `${organizationOf(kind)}/of-${kind}`;
      const roles = kind === "role" ? ["solo"] : undefined;
      if (roles) await ok(site.old.put("/roles/acme/solo", site.admin, { accessRule: {} }), 201);
      await ok(site.old.put(`/users/${subject}`, site.admin, { password: PASSWORD, roles }), 201);
      tokens.push(await site.old.child(basic(subject)));
    }
    await site.old.stop();

    const taper = await site.start(current, "--store-format", "3");
    await expectHonoured(taper, site, issued);
    const steps = [
      () => taper.delete("/tokens/acme/of-user", site.admin),
      () => taper.post("/password", basic("acme/of-password"), { newPassword: PASSWORD }),
      () => taper.put("/roles/acme/solo", site.admin, { accessRule: { allow: "read:acme" } }),
      () => taper.post("/revoke", site.admin, { organization: "corp" }),
      () => taper.post("/revoke", site.admin, { everything: true }),
    ];
    for (const [index, step] of steps.entries()) {
      await step();
      expect(await Promise.all(tokens.map(taper.status))).toEqual(
        tokens.map((_, i) => (i <= index ? 401 : 200)),
      );
    }
    const { password, apiKey, ...ofEveryKind } = issued.alive;
    for (const [kind, headers] of Object.entries(ofEveryKind))
      expect(await taper.status(headers), kind).toBe(401);
    expect(await Promise.all([password, apiKey].map(taper.status))).toEqual([200, 200]);
    expect(await taper.stop()).toMatchObject({ code: 0, stderr: "" });
  });

  test("raising the format stops an instance of the release that was left running, and no upgraded one", async () => {
    const site = await install(builds[SECOND_RELEASE], database);
    const forgotten = await site.start(builds[SECOND_RELEASE], "--max-staleness", "2s");
    const upgraded = await site.start(current);
    const token = await forgotten.child(ada);

    const raising = await site.start(current, "--store-format", "3");
    await eventually(() => forgotten.status(token)).toBe(503);
    expect(await outcomeOfStart(site, builds[SECOND_RELEASE])).toMatch(REFUSAL_TO_START);

    expect(await upgraded.status(token)).toBe(200);
    await ok(upgraded.post("/revoke", site.admin, { organization: "acme" }), 204);
    expect(await raising.status(await raising.child(ada))).toBe(200);
    await eventually(() => raising.status(token)).toBe(401);
  });
});

test("a guard that cannot write reads a store of format 2, and follows it into format 3", async () => {
  const site = await install(builds[SECOND_RELEASE], "PostgreSQL");
  await query(site.store, "create role reader login; grant select on all tables in schema public to reader");
  const store = site.store.replace("//taper:", "//reader:");
  const secretKey = secretsOf(site).find(([name]) => name === "secretKey")[1];
  const guard = await createGuard({ secretKey, store });
  onTestFinished(() => guard.close());
  const app = new Hono().use(guard.hono({ peerAddress: () => "127.0.0.1" })).get("*", (c) => c.text(""));
  const status = async (headers) => (await app.request("/x/acme", { headers })).status;
  const token = await site.old.child(ada);
  expect(await Promise.all([token, ada, site.robot].map(status))).toEqual([200, 200, 200]);

  const taper = await site.start(current, "--store-format", "3");
  await ok(taper.post("/revoke", site.admin, { organization: "acme" }), 204);
  await eventually(() => status(token)).toBe(401);
  expect(await Promise.all([await taper.child(ada), ada, site.robot].map(status))).toEqual([200, 200, 200]);
});

test.each(DATABASES)(
  "the last release runs beside a person's cutoff on %s, and can be rolled back to",
  async (database) => {
    const key = newSigningKey("ec", { namedCurve: "P-256" });
    const provider = {
      name: "corp",
      issuer: "https://corp.example",
      audience: "cli",
      jwks: { keys: [key.published] },
    };
    const people = { organization: "acme", nameClaim: "sub", roles: { "*": "dev" } };
    const flags = ["--identity-providers", JSON.stringify([{ ...provider, people }])];
    const site = await install(builds[LAST_RELEASE], database);
    await ok(site.old.put("/roles/acme/dev", site.admin, { accessRule: { allow: "read:acme" } }), 201);
    const identityToken = await new SignJWT({ iss: provider.issuer, aud: "cli", sub: "bo" })
      .setProtectedHeader({ alg: "ES256" })
      .setIssuedAt()
      .setExpirationTime("1h")
      .sign(key.privateKey);
    const upgraded = await site.start(current, ...flags);
    const token = bearer((await ok(upgraded.post("/signin/corp", {}, { identityToken }))).token);
    expect(await site.old.status(token)).toBe(200);

    await ok(upgraded.delete("/users/acme/bo", site.admin), 204);
    await refused(upgraded.post("/signin/corp", {}, { identityToken }), 401, "older than");
    await eventually(() => site.old.status(token)).toBe(401);
    const rolledBack = await site.start(builds[LAST_RELEASE], ...flags);
    expect([await rolledBack.status(token), await rolledBack.status(await upgraded.child(ada))]).toEqual([
      401, 200,
    ]);
  },
);

describe("the first release beside an upgraded instance", () => {
  let released;
  let site;
  let upgraded;
  beforeAll(async () => {
    released = builds[FIRST_RELEASE];
    site = await install(released, "SQLite");
    upgraded = await site.start(current);
  });

  test("a label restricts nothing, so the release reads the token, and hands the label on", async () => {
    const labelled = await upgraded.child(await upgraded.child(ada), { label: "build 7" });
    const child = await site.old.child({ ...labelled, ...site.key });
    const { id } = await ok(site.old.get("/whoami", labelled));
    expect(await ok(upgraded.get("/whoami", { ...child, ...HERE }))).toMatchObject({
      label: "build 7",
      parentId: id,
    });
  });

  test("an audience holds whichever side is the release", async () => {
    const [unbound, bound] = [await site.old.child(ada), await upgraded.child(ada, { audience: "shop" })];
    const named = { audience: "shop" };
    expect(await guardsOf(site, current, site.old.url, unbound, named)).toEqual({ local: 200, remote: 200 });
    const strict = { ...named, requireAudience: true };
    expect(await guardsOf(site, current, site.old.url, unbound, strict)).toEqual({ local: 401, remote: 401 });
    expect(await guardsOf(site, current, site.old.url, bound, named)).toEqual({ local: 200, remote: 401 });
    expect(await guardsOf(site, released, upgraded.url, bound)).toEqual({ local: 401, remote: 401 });
  });

  test("the release refuses a token with a new restriction, and such a token does not bar a rollback", async () => {
    const strict = await site.start(current, "--children-may-manage=false");
    const asked = await upgraded.child(ada, { manage: false });
    for (const token of [asked, await upgraded.child(asked), await strict.child(await strict.child(ada))])
      expect([await upgraded.status(token), await site.old.status(token)]).toEqual([200, 401]);
    expect(await guardsOf(site, released, upgraded.url, asked)).toEqual({ local: 401, remote: 200 });
    expect(await (await site.start(released)).status(ada)).toBe(200);
  });
});
