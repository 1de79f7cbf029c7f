// What `npm run package` writes, each used in a folder outside the checkout.

import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { commandsOf } from "../../src/cli/help/tree.js";
import { buildProgram } from "../../src/cli/program.js";
import { VERSION } from "../../src/support/version.js";
import { asAdmin } from "../support/api.js";
import { blocksOf } from "../support/pages.js";
import { launch, listening, succeeds } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { ROOT, scratch } from "../support/scratch.js";

const taper = sharedTaper("Node");
const NPM = { npm_config_prefer_offline: "true", npm_config_audit: "false", npm_config_fund: "false" };
const shell = (cwd, command, env = {}) => launch("sh", ["-c", command], { cwd, env: { ...NPM, ...env } });
const asJob = async () => ({ TAPER_URL: taper.url, TAPER_TOKEN: (await taper.login(asAdmin)).token });

let release;
beforeAll(async () => {
  release = scratch();
  await succeeds(shell(ROOT, `node scripts/package.js "${release}"`));
  expect(readdirSync(release).sort()).toEqual([
    `taper-auth-${VERSION}.tgz`,
    `taper-auth-client-${VERSION}.tgz`,
    "taper.mjs",
  ]);
});

test("taper-auth, installed globally, serves, and calls a server from its bundle", async () => {
  const cwd = scratch();
  await succeeds(shell(cwd, `npm install --global --prefix . "${release}/taper-auth-${VERSION}.tgz"`));
  const licences = join(cwd, "lib/node_modules/taper-auth/dist/cli/bundle/LICENSES.txt");
  expect(readFileSync(licences, "utf8")).toMatch(/== zod .*\n\nMIT License/);
  const server = await listening(shell(cwd, "exec bin/taper serve --port 0"));
  const whoami = `bin/taper whoami --url ${server.url} -u system/admin < secrets/adminPassword`;
  expect(await succeeds(shell(cwd, whoami))).toContain("system/admin");
  await server.stop();
});

const CONSUMER = `
import { TaperClient } from "taper-auth-client";
import { createGuard } from "taper-auth-client/guard";
import { fromEnvironment } from "taper-auth-client/node";

const options = fromEnvironment();
const { token } = await new TaperClient(options).narrow({ limitAllow: "read:acme" });
const guard = await createGuard({ url: options.url, timeoutMs: 60_000, trustedProxies: "10.0.0.0/8" });
for (const path of ["/projects/acme", "/projects/corp"]) {
  const { principal, refusal } = await guard.check(new Request("http://a.test" + path, { headers: { authorization: "Bearer " + token } }));
  console.log(principal?.subject ?? refusal?.status);
  // @ts-expect-error a principal has no such field
  principal?.nickname;
}
// @ts-expect-error a guard has no such option
void (() => createGuard({ url: "", trustedProxy: "" }));
// @ts-expect-error a client needs a URL
void (() => new TaperClient({}));
`;

test("taper-auth-client installs alone, in under 1 MB, with whole types and its licences", async () => {
  const cwd = scratch();
  await succeeds(
    shell(cwd, `echo {} > package.json && npm install "${release}/taper-auth-client-${VERSION}.tgz"`),
  );
  expect(await succeeds(shell(cwd, "ls node_modules"))).toBe("taper-auth-client");
  expect(Number.parseInt(await succeeds(shell(cwd, "du -sk node_modules")), 10)).toBeLessThan(976);
  const licences = readFileSync(join(cwd, "node_modules/taper-auth-client/LICENSE"), "utf8");
  expect(licences).toMatch(/== taper-auth .*== ipaddr.js .*Permission is hereby granted/s);

  writeFileSync(join(cwd, "consumer.mts"), CONSUMER);
  const tsc = `"${join(ROOT, "node_modules/.bin/tsc")}" --strict --skipDefaultLibCheck --module nodenext --target es2022`;
  expect(await succeeds(shell(cwd, `${tsc} consumer.mts && node consumer.mjs`, await asJob()))).toBe(
    "system/admin\n403",
  );
});

function withSingleFile() {
  const cwd = scratch();
  copyFileSync(join(release, "taper.mjs"), join(cwd, "taper.mjs"));
  return cwd;
}

test("taper.mjs is under 2 MB, and has every command and its libraries' licences", async () => {
  const cwd = withSingleFile();
  expect(statSync(join(cwd, "taper.mjs")).size).toBeLessThan(2_000_000);
  const text = readFileSync(join(cwd, "taper.mjs"), "utf8");
  for (const name of ["taper-auth", "commander", "undici", "zod"]) expect(text).toContain(`\n// == ${name} `);
  const completion = await succeeds(shell(cwd, "./taper.mjs completion bash"));
  for (const command of commandsOf(await buildProgram())) expect(completion).toContain(`${command.name()}')`);
});

test("taper.mjs runs a job, and passes on its descriptors and no others", async () => {
  const job =
    "./taper.mjs check GET /projects/acme; cat <&3; ls /dev/fd/4 2>/dev/null; pgrep -c -P $PPID signal-witness";
  const script = `echo handed > note && ./taper.mjs run --allow read:acme --no-manage -- sh -c '${job}' 3< note`;
  expect(await succeeds(shell(withSingleFile(), script, await asJob()))).toMatch(/^yes: .*\nhanded\n1$/);
});

test("the jobs guide puts taper.mjs on the path", async () => {
  const [, section] = readFileSync(join(ROOT, "docs/guides/jobs.md"), "utf8").split("## Get the command");
  const cwd = withSingleFile();
  const script = `set -e; mkdir ci; mv taper.mjs ci\n${blocksOf(section, "shell")[0]}`;
  expect(await succeeds(shell(cwd, script, { HOME: cwd }))).toBe(VERSION);
});

test("taper.mjs runs a gateway from a YAML file", async () => {
  const cwd = withSingleFile();
  writeFileSync(
    join(cwd, "gateway.yaml"),
    `upstreams:\n  - { name: acme/self, url: "${taper.url}", secretFile: secret, subjects: [system/admin], ceiling: { allow: ["read:*"] } }\n`,
  );
  const env = await asJob();
  writeFileSync(join(cwd, "secret"), env.TAPER_TOKEN);
  const gateway = await listening(shell(cwd, "exec ./taper.mjs gateway gateway.yaml --port 0", env));
  const curl = `curl -sS -H "Authorization: Bearer $TAPER_TOKEN" ${gateway.url}/upstreams/acme/self/whoami`;
  const script = `./taper.mjs run --gateway ${gateway.url} --upstream acme/self -- sh -c '${curl}'`;
  expect(await succeeds(shell(cwd, script, env))).toContain('"subject":"system/admin"');
  await gateway.stop();
});

test.each(["serve", "hash-password", "admin reset-password", "store backup copy.db"])(
  "taper.mjs %s says what to install",
  async (command) => {
    const { code, stderr } = await shell(withSingleFile(), `./taper.mjs ${command}`).ended;
    expect(stderr).toContain(`npm install --global ./taper-auth-${VERSION}.tgz`);
    expect(code).toBe(1);
  },
);
