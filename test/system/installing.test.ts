// Every way of getting Taper to run. These start from the last commit, and reach the npm registry unless its cache has all.

import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { environmentName } from "../../src/settings/load.js";
import { apiOf, asAdmin, ok, SETTINGS } from "../support/api.js";

import { sharedPostgres } from "../support/postgres.js";
import { launch, listening, succeeds, taperCommand } from "../support/processes.js";
import { ROOT, scratch } from "../support/scratch.js";

const postgres = sharedPostgres();
const env = {
  ...{ npm_config_prefer_offline: "true", npm_config_audit: "false", TAPER_PORT: "0" },
  ...{ WRANGLER_SEND_METRICS: "false", WRANGLER_HIDE_BANNER: "true", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
};
const shell = (cwd, command) => launch("sh", ["-c", command], { cwd, env });

async function clone() {
  const cwd = scratch();
  await succeeds(shell(cwd, `git clone --quiet "${ROOT}" .`));
  return cwd;
}

/** Runs the curl line that the server prints, and narrows the token that it gives. */
async function expectMainJob(cwd, server) {
  const [line, url] = await server.sees(/curl .* (http\S+)\/login\n/);
  const { token } = JSON.parse(await succeeds(shell(cwd, line)));
  const { accessRule } = await (await apiOf(url)).login(
    { authorization: `Bearer ${token}` },
    { limitAllow: "read:acme" },
  );
  expect(accessRule.allow).toEqual(["read:acme"]);
  server.killGroup();
}

test("in a fresh clone, npm start and npm run dev:workers each serve with no other step", async () => {
  const cwd = await clone();
  await expectMainJob(cwd, shell(cwd, "npm start"));
  expect(await succeeds(shell(cwd, "npx taper --version"))).toMatch(/^\d/);
  const worker = shell(cwd, "npm run dev:workers");
  await worker.sees(/Ready on/);
  await expectMainJob(cwd, worker);
  expect(await succeeds(shell(cwd, "git status --porcelain"))).toBe("");
});

const CONSUMER = `
import express from "express";
import { Hono } from "hono";
import { createApp } from "taper-auth";
import { TaperClient } from "taper-auth/client";
import { createGuard, type GuardEnv } from "taper-auth/guard";

const guard = await createGuard({ secretKey: "${SETTINGS.secretKey}", revocation: false });
const taper = await createApp({ secretKey: "${SETTINGS.secretKey}", store: "none", adminPassword: "a", auditLog: "off" });
const app = new Hono<GuardEnv>().route("/", taper).use(guard.hono()).get("/x", (c) => c.text(c.get("principal").subject));
express().use(guard.connect({ sla: (request: express.Request) => request.get("x-sla") }), (request, response) => {
  response.send(request.principal?.subject);
});
const client = new TaperClient({ url: "http://a.test", user: "system/admin", password: "a", fetch: async (request) => app.fetch(request) });
console.log(await (await client.fetch("/x")).text());
// @ts-expect-error a local guard needs a store, or the opt-out
void (() => createGuard({ secretKey: "k" }));
`;

test("installed from npm pack, the command serves and the exports are typed, on the oldest Hono", async () => {
  const cwd = scratch();
  await succeeds(shell(ROOT, `npm pack --pack-destination "${cwd}"`));
  expect(await succeeds(shell(cwd, "tar tf *.tgz"))).not.toMatch(/^package\/(secrets|data|test)\//m);
  await succeeds(
    shell(
      cwd,
      "echo {} > package.json && npm install --save-exact hono@4.12.0 ./*.tgz express@5 @types/express@5",
    ),
  );
  // With a second copy, the types of the two would not mix.
  expect(await succeeds(shell(cwd, "find node_modules -path '*node_modules/hono'"))).toBe(
    "node_modules/hono",
  );
  await expectMainJob(cwd, shell(cwd, "npx taper serve"));
  writeFileSync(join(cwd, "consumer.mts"), CONSUMER);
  const tsc = `"${join(ROOT, "node_modules/.bin/tsc")}" --strict --skipLibCheck --module nodenext --target es2022`;
  expect(await succeeds(shell(cwd, `${tsc} consumer.mts && node consumer.mjs`))).toBe("system/admin");
});

test("npm ci --omit=dev compiles nothing, and is enough to run a build made elsewhere", async () => {
  const cwd = await clone();
  await succeeds(shell(cwd, "npm ci --omit=dev"));
  expect(await succeeds(shell(cwd, "find . -name '*.o' -o -path ./node_modules/typescript"))).toBe("");
  cpSync(join(ROOT, "dist"), join(cwd, "dist"), { recursive: true });
  await expectMainJob(cwd, shell(cwd, "node dist/cli/main.js serve"));
});

test("installed from a git URL, the command serves", async () => {
  const cwd = scratch();
  await succeeds(shell(cwd, `echo {} > package.json && npm install "git+file://${await clone()}"`));
  await expectMainJob(cwd, shell(cwd, "npx taper serve"));
});

test("the Dockerfile's build steps, run outside a container, give a server that starts", async () => {
  const dockerfile = readFileSync(join(ROOT, "examples/deploy/Dockerfile"), "utf8");
  const [, build, final] = dockerfile.split(/^FROM /m);
  const [app, state] = [scratch(), scratch()];
  for (const [, names] of build.matchAll(/^COPY (.*) \S+$/gm)) {
    for (const name of names.split(" ")) cpSync(join(ROOT, name), join(app, name), { recursive: true });
  }
  await succeeds(shell(app, /^RUN (.*)/m.exec(build)[1]));
  const command = ["ENTRYPOINT", "CMD"].flatMap((key) =>
    JSON.parse(new RegExp(`^${key} (.*)`, "m").exec(final)[1]),
  );
  await expectMainJob(state, shell(state, command.join(" ").replace("/app", app)));
  expect(final).toMatch(/^USER [1-9]/m);
});

test("the Kubernetes manifest's settings, secret and probes work, outside a cluster", async () => {
  const [deployment] = parseAllDocuments(readFileSync(join(ROOT, "examples/deploy/kubernetes.yaml"), "utf8"));
  const [container] = deployment.toJS().spec.template.spec.containers;
  const variables = Object.fromEntries(container.env.map(({ name, value }) => [name, value]));
  expect(variables[environmentName("secretsDir")]).toBe(container.volumeMounts[0].mountPath);

  const cwd = scratch();
  const mount = join(cwd, "mount");
  mkdirSync(mount);
  for (const [name, value] of Object.entries({ ...SETTINGS, store: await postgres.database() }))
    writeFileSync(join(mount, name), value);
  const server = await listening(
    taperCommand(["serve", "--port", "0", "--secrets-dir", mount], { cwd, env: variables }),
  );
  const taper = await apiOf(server.url);
  for (const probe of [container.readinessProbe, container.livenessProbe])
    await ok(taper.get(probe.httpGet.path));
  await taper.login(asAdmin);
  expect(await server.stop()).toMatchObject({ code: 0, stderr: "" });
  // The root file system is read-only there.
  expect(await succeeds(shell(cwd, "ls"))).toBe("mount");
});
