// A developer's laptop, on which docs/guides/agents.md has been followed as far as starting an agent.

import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { gitServer } from "../../support/git.js";
import { blocksOf } from "../../support/pages.js";
import { eventually, launch, succeeds } from "../../support/processes.js";
import { ROOT, scratch } from "../../support/scratch.js";
import { serving } from "../../support/serving.js";
import { MODELS } from "./models.js";
import { FOLDER, VERSIONS } from "./programs.js";

export const GUIDE = readFileSync(join(ROOT, "docs/guides/agents.md"), "utf8");

/** What the gateway holds, by the name of its file. */
export const SECRETS = {
  anthropic: "sk-ant-api03-heldByTheGateway",
  openai: "sk-proj-heldByTheGateway",
  gemini: "AIzaSyHeldByTheGateway",
  github: "github_pat_heldByTheGateway",
};
/** What the developer has in the shell that runs `taper run`. */
export const OWN_KEYS = {
  ANTHROPIC_API_KEY: SECRETS.anthropic,
  ANTHROPIC_AUTH_TOKEN: "sk-ant-api03-theDevelopersOwn",
  CLAUDE_CODE_OAUTH_TOKEN: "sk-ant-oat01-theDevelopersOwn",
  OPENAI_API_KEY: SECRETS.openai,
  CODEX_API_KEY: "sk-proj-theDevelopersOwn",
  GEMINI_API_KEY: SECRETS.gemini,
  GOOGLE_API_KEY: "AIzaSyTheDevelopersOwn",
  GITHUB_TOKEN: SECRETS.github,
  GH_TOKEN: "gho_theDevelopersOwn",
};
export const PAT = "ghp_inTheDevelopersGitconfig";

/** Updates and telemetry are off. */
const QUIET = {
  env: { CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1", DISABLE_AUTOUPDATER: "1", DISABLE_TELEMETRY: "1" },
  codex: `check_for_update_on_startup = false
analytics.enabled = false
feedback.enabled = false
features = { apps = false, plugins = false, daemon_updates = false }
`,
  gemini: {
    general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
    privacy: { usageStatisticsEnabled: false },
  },
};

/** The guide's first command that has this text. */
export function fromGuide(text) {
  const line = blocksOf(GUIDE, "shell")
    .flatMap((block) => block.split("\n"))
    .find((one) => one.includes(text));
  expect(line, `the guide has no command with ${text}`).toBeDefined();
  return line;
}

function assertReady() {
  expect(
    Object.keys(networkInterfaces()),
    "an agent may run only where there is no network but loopback; use `npm run test:agents`",
  ).toEqual(["lo"]);
  for (const [name, version] of Object.entries(VERSIONS)) {
    const file = join(FOLDER, "node_modules", name, "package.json");
    expect(
      existsSync(file) && JSON.parse(readFileSync(file, "utf8")).version,
      `${name} ${version} is not in ${FOLDER}; run \`node test/system/agents/install.js\``,
    ).toBe(version);
  }
}

/** Refuses everything, and keeps each byte that it is sent. */
async function proxyServer() {
  const seen = [];
  const server = createServer((socket) =>
    socket
      .on("error", () => {})
      .on("data", (bytes) => seen.push(bytes.toString()))
      .once("data", () => socket.end("HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n")),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { seen, url: `http://127.0.0.1:${server.address().port}` };
}

/** The four hosts, each with what it was sent. The models make the tool calls that are in `calls` by then. */
async function upstreamHosts(calls) {
  const hosts = {};
  async function host(name, listener) {
    const seen = [];
    const url = await serving((request, response) => {
      const sent = { url: request.url, headers: request.headers };
      seen.push(sent);
      listener(request, response, sent);
    });
    // Not 127.0.0.1, which `taper run` keeps from the proxy for the gateway's sake.
    hosts[name] = { seen, url: url.replace("127.0.0.1", "localhost") };
  }
  for (const [name, answer] of Object.entries(MODELS)) {
    await host(name, async (request, response, sent) => {
      sent.body = JSON.parse((await buffer(request)).toString() || "{}");
      answer(sent, response, calls);
    });
  }
  // It serves anyone, so only the gateway can refuse.
  const { listener, lastSubject } = await gitServer("acme/shop.git", "acme/payroll.git");
  await host("github", listener);
  hosts.github.lastSubject = lastSubject;
  return hosts;
}

function write(file, content) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
}

function cloneFor({ anthropic, openai, gemini, github }) {
  const clone = scratch();
  cpSync(join(ROOT, "examples/agents"), join(clone, "examples/agents"), { recursive: true });
  for (const folder of ["bin", "dist"]) symlinkSync(join(ROOT, folder), join(clone, folder));
  for (const [name, secret] of Object.entries(SECRETS)) write(join(clone, "secrets", name), `${secret}\n`);
  const file = join(clone, "examples/agents/gateway.yaml");
  const upstreams = readFileSync(file, "utf8")
    .replace("https://api.anthropic.com", anthropic.url)
    .replace("https://api.openai.com", openai.url)
    .replace("https://generativelanguage.googleapis.com", gemini.url)
    .replace("https://github.com", github.url);
  write(file, upstreams);
  return clone;
}

function homeFor({ github }) {
  const home = scratch();
  const withPat = github.url.replace("://", `://ada:${PAT}@`);
  const gitconfig = `[url "${withPat}/"]\ninsteadOf = ${github.url}/\n[credential]\nhelper = store\n`;
  write(join(home, ".gitconfig"), gitconfig);
  write(join(home, ".git-credentials"), `${withPat}\n`);
  write(join(home, ".codex/config.toml"), QUIET.codex);
  const security = { auth: { selectedType: "gemini-api-key" } };
  write(join(home, ".gemini/settings.json"), JSON.stringify({ ...QUIET.gemini, security }));
  return home;
}

export async function laptop() {
  assertReady();
  const calls = [];
  const [hosts, proxy] = await Promise.all([upstreamHosts(calls), proxyServer()]);
  const [clone, home] = [cloneFor(hosts), homeFor(hosts)];
  const path = [
    join(clone, "bin"),
    join(FOLDER, "node_modules/.bin"),
    dirname(process.execPath),
    "/usr/bin:/bin",
  ];
  const plain = { ...QUIET.env, PATH: path.join(":"), HOME: home, TMPDIR: scratch() };
  const proxies = ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"].map((name) => [name, proxy.url]);

  /** Runs a line in the clone, with no variables but the laptop's. */
  function shell(line, env = {}) {
    const variables = Object.entries({ ...plain, ...env }).map((pair) => pair.join("="));
    const running = launch("env", ["-i", ...variables, "bash", "-ec", line], { cwd: clone });
    // The next test needs the same ports, so this waits for the shell's children too.
    onTestFinished(() => Promise.all([running.killGroup(), running.ended]));
    return running;
  }
  const serve = (line, env) => shell(line.replace(/ &$/, ""), env);
  const notebook = { MEMORY_FILE_PATH: join(scratch(), "notes.jsonl") };

  await Promise.all([
    serve("taper serve").sees(/listening on/),
    serve(`${fromGuide("openssl rand")}; ${fromGuide("mcp-proxy --host")}`, notebook).sees(
      /starting server on port/,
    ),
  ]);
  await Promise.all([
    succeeds(shell(fromGuide("taper auth login"))),
    serve(fromGuide("taper gateway")).sees(/listening on/),
    // The bridge prints its line before it listens.
    eventually(() => fetch("http://127.0.0.1:3001/ping").then(({ ok }) => ok)).toBe(true),
  ]);

  return {
    ...{ clone, home, hosts, proxy, calls, shell },
    asDeveloper: (line) => shell(line, { ...OWN_KEYS, ...Object.fromEntries(proxies) }),
    log: () =>
      readFileSync(join(clone, "gateway.log"), "utf8")
        .split("\n")
        .filter((line) => line.startsWith("{"))
        .map((line) => JSON.parse(line)),
  };
}
