// A job under `taper run`, with a home of its own, a real gateway and a git host that notes who asks it.

import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { gitServer } from "./git.js";
import { launch, listening, TAPER, taperCommand } from "./processes.js";
import { scratch } from "./scratch.js";
import { serving } from "./serving.js";

const SECRET = "the-gateways-secret";
export const PAT = "ghp_thePersonalAccessToken";

/** Answers 502, and notes each request. It stands for a proxy, or for another host. */
export async function recorder() {
  const seen = [];
  const url = await serving((request, response) => {
    seen.push(request.url);
    response.writeHead(502).end();
  });
  return { url, seen };
}

/**
 * The job may use acme/shop, and not acme/payroll. The host serves anyone, and `direct` lists what did not come from
 * the gateway. It is called localhost, so that no_proxy can tell it from the gateway.
 */
export async function gitJob(taper, token, { root = "", redirect, flags = [], files = {} } = {}) {
  const { listener, lastSubject } = await gitServer("acme/shop.git", "acme/payroll.git", "acme-labs/toy.git");
  const [direct, relayed, home] = [[], [], scratch()];
  const address = await serving((request, response) => {
    if (request.headers.authorization === `Bearer ${SECRET}`) relayed.push(request.headers);
    else direct.push(request.url);
    const location = redirect?.(request.url);
    if (location) response.writeHead(301, { location }).end();
    else listener(request, response);
  });
  const hub = address.replace("127.0.0.1", "localhost");
  function write(name, content) {
    mkdirSync(dirname(join(home, name)), { recursive: true });
    writeFileSync(join(home, name), content);
    return join(home, name);
  }
  for (const [name, content] of Object.entries(files)) write(name, content);

  const upstream = { name: "acme/hub", url: hub + root, protocol: "git", secretVariable: "SECRET" };
  const variables = { url: "HUB_URL" };
  const upstreams = [{ ...upstream, variables, subjects: "*/*", ceiling: { allow: "all:*" } }];
  const file = write("gateway.json", JSON.stringify({ upstreams }));
  const running = taperCommand(["gateway", file, "--url", taper.url, "--port", "0", ...flags], {
    cwd: home,
    env: { SECRET },
  });
  onTestFinished(running.killGroup);
  const gateway = await listening(running);

  const environment = {
    ...{ HOME: home, XDG_CONFIG_HOME: undefined, GIT_CONFIG_GLOBAL: undefined, GIT_CONFIG_COUNT: undefined },
    ...{ GIT_CONFIG_SYSTEM: join(home, "system"), GIT_SSL_CAINFO: undefined, NODE_EXTRA_CA_CERTS: undefined },
    ...{ no_proxy: undefined, NO_PROXY: undefined, http_proxy: undefined, https_proxy: undefined },
    ...{ HTTP_PROXY: undefined, HTTPS_PROXY: undefined, npm_config_noproxy: undefined },
    // SSH fails at once, so a URL that was not rewritten reaches nothing.
    ...{ GIT_SSH_COMMAND: "false", GIT_TERMINAL_PROMPT: "0", EMAIL: "ada@example.com" },
    ...{ GIT_AUTHOR_NAME: "Ada", GIT_COMMITTER_NAME: "Ada" },
  };
  const allow = `all:/upstreams/acme/hub${"/acme/shop".slice(root.length)}`;
  return {
    ...{ hub, home, gateway, direct, relayed, lastSubject, write },
    withPat: hub.replace("://", `://x:${PAT}@`),
    /** Runs a script with no `taper run` around it. */
    outside: (script) => launch("sh", ["-ec", script], { cwd: home, env: environment }),
    /** The script is in a file, so that `taper run` learns nothing from it. It can call `taper`. */
    run(script, { env, cwd = ".", flags = [], program = TAPER } = {}) {
      const job = write("job.sh", `taper() { "${process.execPath}" "${TAPER}" "$@"; }\n${script}`);
      const narrowing = ["--upstream", "acme/hub", "--allow", allow, "--no-manage", ...flags];
      return launch(process.execPath, [program, "run", ...narrowing, "--", "sh", "-e", job], {
        cwd: join(home, cwd),
        env: { ...environment, TAPER_URL: taper.url, TAPER_TOKEN: token, TAPER_GATEWAY: gateway.url, ...env },
      });
    },
  };
}
