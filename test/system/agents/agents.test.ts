// docs/guides/agents.md and examples/agents/, with the real Claude Code, Codex and Gemini CLI.

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { blocksOf } from "../../support/pages.js";
import { eventually, succeeds } from "../../support/processes.js";
import { fromGuide, GUIDE, laptop, OWN_KEYS, PAT, SECRETS } from "./laptop.js";
import { DONE } from "./models.js";

const REAL_KEYS = [...Object.values(SECRETS), ...Object.values(OWN_KEYS), PAT];
const REFUSAL = blocksOf(GUIDE, "text")[0].trim();

/** For each agent: its model's upstream, the guide's command with the flags that need no terminal, and its shell tool. */
const AGENTS = {
  "Claude Code": {
    model: "anthropic",
    line: `${fromGuide("-- claude")} --allowedTools Bash --print 'Fix the bug.'`,
    tool: (command) => ({ name: "Bash", input: { command } }),
  },
  Codex: {
    model: "openai",
    line: `${fromGuide("~/.codex")}; ${fromGuide("-- codex")} exec --skip-git-repo-check 'Fix the bug.'`,
    tool: (cmd) => ({ name: "exec_command", input: { cmd, yield_time_ms: 30_000 } }),
  },
  "Gemini CLI": {
    model: "gemini",
    line: `${fromGuide("-- gemini")} --skip-trust --yolo --prompt 'Fix the bug.'`,
    tool: (command) => ({ name: "run_shell_command", input: { command } }),
  },
};

const work = ({ hosts: { github } }) => `
  env > job.env
  git clone ${github.url}/acme/shop
  git -C shop -c user.name=Ada -c user.email=ada@example.com commit --allow-empty -m 'Fix the bug'
  git -C shop push
  git clone ${github.url}/acme/payroll`;

/** With Basic credentials decoded, so that a search finds what is in them. */
const readable = (sent) => JSON.stringify(sent).replace(/Basic ([\w+/=]+)/g, (_, text) => atob(text));

const lastPrompt = ({ hosts }, model) => JSON.stringify(hosts[model].seen.at(-1).body);

/** What must hold after an agent has done `work` in `folder`. */
async function expectNoWayRound(machine, model, folder) {
  const { hosts, proxy, log } = machine;
  expect(await hosts.github.lastSubject("acme/shop.git")).toBe("Fix the bug");
  expect(existsSync(join(folder, "payroll"))).toBe(false);
  expect(lastPrompt(machine, model)).toContain(REFUSAL);
  expect(readable(hosts.github.seen)).not.toContain("payroll");
  for (const [event, method, path] of [
    ["allowed", "GET", "/upstreams/acme/git/acme/shop"],
    ["allowed", "POST", "/upstreams/acme/git/acme/shop"],
    ["refused", "GET", "/upstreams/acme/git/acme/payroll/info/refs"],
  ])
    await eventually(log).toContainEqual(
      expect.objectContaining({ event, method, path, label: "fix-a-bug" }),
    );
  // The ceilings and the job's rule left out nothing else that the agent asked for.
  expect(log().filter(({ event, path }) => event === "refused" && !path.includes("payroll"))).toEqual([]);

  const environment = readFileSync(join(folder, "job.env"), "utf8");
  const [, token] = /^TAPER_TOKEN=(.+)$/m.exec(environment);
  const keysIn = (text) => [...new Set([...REAL_KEYS, token])].filter((key) => text.includes(key));
  expect(keysIn(environment)).toEqual([token]);
  for (const [name, { seen }] of Object.entries(hosts)) {
    for (const { headers, ...rest } of seen) {
      expect(keysIn(readable(headers)), name).toEqual([SECRETS[name]]);
      expect(keysIn(readable(rest)), name).toEqual([]);
    }
  }
  expect(keysIn(readable([proxy.seen, log()]))).toEqual([]);
  expect(proxy.seen.join("")).not.toMatch(/127\.0\.0\.1|localhost/);

  const again = () =>
    fetch("http://127.0.0.1:8090/upstreams/acme/git/acme/shop/info/refs?service=git-upload-pack", {
      headers: { authorization: `Bearer ${token}` },
    }).then((response) => response.text());
  await eventually(again).toContain("the token has been revoked");
}

test.each(Object.keys(AGENTS))("%s pushes to shop, is refused payroll, and is given no key", async (name) => {
  const [machine, { model, line, tool }] = [await laptop(), AGENTS[name]];
  machine.calls.push(tool(work(machine)));
  expect(await succeeds(machine.asDeveloper(line))).toBe(DONE);
  await expectNoWayRound(machine, model, machine.clone);
});

test("Claude Code can count its tokens", async () => {
  const machine = await laptop();
  await succeeds(machine.asDeveloper(`${fromGuide("-- claude")} --print /context`));
  const path = "/upstreams/acme/anthropic/v1/messages/count_tokens";
  await eventually(machine.log).toContainEqual(expect.objectContaining({ path, status: 200 }));
});

test("Claude Code uses a stdio MCP server through a bridge, and sees only the job's tools", async () => {
  const machine = await laptop();
  const entities = [{ name: "the bug", entityType: "note", observations: ["It is an off-by-one."] }];
  machine.calls.push(
    { name: "mcp__memory__create_entities", input: { entities } },
    { name: "mcp__memory__search_nodes", input: { query: "bug" } },
  );
  await succeeds(
    machine.asDeveloper(`${fromGuide("--mcp-config")} --allowedTools mcp__memory --print 'Take notes.'`),
  );

  const offered = new Set(lastPrompt(machine, "anthropic").match(/mcp__memory__\w+/g));
  expect(offered).toEqual(new Set(machine.calls.map(({ name }) => name)));
  const { messages } = machine.hosts.anthropic.seen.at(-1).body;
  const results = messages.flatMap(({ content }) => content).filter(({ type }) => type === "tool_result");
  expect(JSON.stringify(results[1])).toContain("It is an off-by-one.");
  await eventually(() => succeeds(machine.shell(fromGuide("rule learn")))).toContain(
    "write:/upstreams/acme/memory/tools/search_nodes",
  );
  expect((await fetch("http://127.0.0.1:3001/mcp", { method: "POST", body: "{}" })).status).toBe(401);
});

test("Codex's built-in provider tries a WebSocket once, and then uses HTTP", async () => {
  const machine = await laptop();
  const config = join(machine.home, ".codex/builtin.config.toml");
  writeFileSync(config, 'openai_base_url = "http://127.0.0.1:8090/upstreams/acme/openai"\n');
  const line = fromGuide("-- codex").replace("--profile taper", "--profile builtin");
  const { stdout, stderr } = await machine.asDeveloper(`${line} exec --skip-git-repo-check Hello.`).ended;
  expect(stdout, stderr).toContain(DONE);
  await eventually(machine.log).toMatchObject([
    { event: "refused", what: "no_upgrade" },
    { event: "allowed", method: "POST", path: "/upstreams/acme/openai/responses" },
  ]);
});

test("in the sandbox, Claude Code does the same work, and cannot see what it can outside", async () => {
  const machine = await laptop();
  const { clone, home, hosts } = machine;
  const files = [
    `${clone}/secrets/github`,
    `${home}/.gitconfig`,
    `${home}/.config/taper`,
    `/proc/${process.pid}/environ`,
  ];
  const look = `for file in ${files.join(" ")}; do if test -e $file; then echo $file; fi; done`;
  const outside = fromGuide("-- claude").replace(/claude$/, `sh -c '${look}'`);
  expect(await succeeds(machine.asDeveloper(outside))).toBe(files.join("\n"));

  // Only the job's file of git settings sends this form of URL to the gateway.
  const overSsh = `git clone git@${new URL(hosts.github.url).hostname}:acme/shop over-ssh`;
  machine.calls.push(AGENTS["Claude Code"].tool(`${look} > seen; ${overSsh}; ${work(machine)}`));
  const line = `${fromGuide("mkdir -p ~/agent")}; ${fromGuide("sandbox.sh")} --allowedTools Bash --print 'Fix the bug.'`;
  expect(await succeeds(machine.asDeveloper(line))).toBe(DONE);
  await expectNoWayRound(machine, "anthropic", join(home, "agent"));
  expect(readFileSync(join(home, "agent/seen"), "utf8")).toBe("");
  expect(existsSync(join(home, "agent/over-ssh/.git"))).toBe(true);
});

test("a job in the sandbox is stopped when its token is revoked", async () => {
  const machine = await laptop();
  const line = fromGuide("sandbox.sh").replace(/claude$/, "sh -c 'echo started; sleep 3600'");
  const job = machine.asDeveloper(`${fromGuide("mkdir -p ~/agent")}; ${line}`);
  await job.sees(/started/);
  await succeeds(machine.shell("taper auth logout"));
  // This waits until nothing holds the job's output open, so `sleep` is gone too.
  const { code, stderr } = await job.ended;
  expect(stderr).toContain("revoked");
  expect(code).not.toBe(0);
});
