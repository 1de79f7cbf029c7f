// The recipe in examples/npm, with real npm and pnpm in front of a real registry, Verdaccio.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { asAdmin } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { freePort, launch, succeeds, taperCommand } from "../support/processes.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { ROOT, scratch } from "../support/scratch.js";

const RELEASES = ["verdaccio@6.2.4", "pnpm@10.34.10"];
const example = (name) => readFileSync(join(ROOT, "examples/npm", name), "utf8");

const taper = sharedTaper("Node");
const gateways = Object.fromEntries(RUNTIMES.map((runtime) => [runtime, gatewaysOn(runtime)]));
const tools = scratch();
const programs = { npm: "npm", pnpm: join(tools, "node_modules/.bin/pnpm") };
let registry;
let secret;

beforeAll(async () => {
  writeFileSync(join(tools, "package.json"), "{}");
  const flags = ["--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"];
  await succeeds(launch("npm", ["install", ...flags, ...RELEASES], { cwd: tools }));
  const settings = {
    storage: "storage",
    auth: { htpasswd: { file: "htpasswd" } },
    packages: { "**": { access: "$authenticated", publish: "$authenticated", unpublish: "$authenticated" } },
    web: { enable: false },
  };
  writeFileSync(join(tools, "verdaccio.yaml"), JSON.stringify(settings));
  registry = `http://127.0.0.1:${await freePort()}`;
  const verdaccio = join(tools, "node_modules/.bin/verdaccio");
  await launch(verdaccio, ["-c", "verdaccio.yaml", "-l", registry], { cwd: tools }).sees(/http address/);
  const account = await fetch(`${registry}/-/user/org.couchdb.user:ci`, {
    method: "PUT",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ name: "ci", password: "a long password" }),
  });
  secret = (await account.json()).token;
}, 300_000);

async function recipeOn(runtime, program) {
  const { secretFile: _, ...upstream } = parse(example("gateway.yaml")).upstreams[0];
  const gateway = await gateways[runtime](taper, [{ ...upstream, url: registry, secret }]);
  const home = scratch();
  const npmrc = join(home, "npmrc");
  writeFileSync(npmrc, example("npmrc").replaceAll("127.0.0.1:8090", new URL(gateway.url).host));
  const env = {
    ...Object.fromEntries(
      Object.keys(process.env).flatMap((name) => (/^npm_/i.test(name) ? [[name, undefined]] : [])),
    ),
    ...{ HOME: home, XDG_DATA_HOME: home, XDG_CACHE_HOME: home, NPM_CONFIG_USERCONFIG: npmrc },
    ...{ TAPER_URL: taper.url, TAPER_TOKEN: await taper.token(asAdmin), TAPER_GATEWAY: gateway.url },
  };
  function project(name) {
    const cwd = join(home, name);
    mkdirSync(cwd, { recursive: true });
    writeFileSync(join(cwd, "package.json"), JSON.stringify({ name, version: "1.0.0" }));
    writeFileSync(join(cwd, "index.js"), `// ${name}`);
    // With a new cache each time, since npm keeps the tarball that it publishes.
    const run = (allow, ...words) =>
      taperCommand(["run", "--upstream", "acme/npm", "--allow", allow, "--", programs[program], ...words], {
        cwd,
        env: { ...env, npm_config_cache: scratch() },
      });
    return { run, read: (file) => readFileSync(join(cwd, file), "utf8") };
  }
  return { gateway, project };
}

test.each([
  ["npm", "package-lock.json", RUNTIMES[0]],
  ["npm", "package-lock.json", RUNTIMES[1]],
  ["pnpm", "pnpm-lock.yaml", RUNTIMES[0]],
])(
  "%s publishes and installs, with a %s that names no gateway, on %s",
  async (program, lockfile, runtime) => {
    const { gateway, project } = await recipeOn(runtime, program);
    const name = `@acme/${program}-${runtime.toLowerCase()}`;
    const library = project(name);

    const refused = await library.run("read:acme/npm", "publish").ended;
    expect(refused.code).not.toBe(0);
    expect(refused.stdout + refused.stderr).toContain("no allow entry matches 'PUT /upstreams/acme/npm/");
    await succeeds(library.run("all:acme/npm", "publish"));

    const shop = project("shop");
    await succeeds(shop.run("read:acme/npm", "add", name));
    expect(shop.read(`node_modules/${name}/index.js`)).toBe(`// ${name}`);
    expect(shop.read(lockfile)).not.toContain("127.0.0.1");
    const tarball = { event: "allowed", status: 200, path: expect.stringMatching(/\.tgz$/) };
    expect(await gateway.log()).toContainEqual(expect.objectContaining(tarball));
  },
);

test("the ceiling keeps a job from other scopes, from unpublishing and from the registry's tokens", async () => {
  const { project } = await recipeOn("Node", "npm");
  const library = project("@acme/kept");
  await succeeds(library.run("all:acme/npm", "publish"));
  for (const start of [
    () => project("@acme-other/shop").run("all:acme/npm", "publish"),
    () => library.run("all:acme/npm", "unpublish", "--force", "@acme/kept"),
    () => library.run("all:acme/npm", "token", "list"),
  ]) {
    const { code, stderr } = await start().ended;
    expect([code, stderr]).toEqual([1, expect.stringMatching(/403 Forbidden.*ceiling/)]);
  }
});
