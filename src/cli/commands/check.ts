// `taper check`: whether the caller, or with --as someone else, may make a request.

import type { Command } from "commander";
import type { Verdict } from "../../client/index.js";
import { invalid } from "../../support/errors.js";
import type { Explanation } from "../../tools/who-can/explain.js";
import { connect, remote } from "../connection/connection.js";
import { collect, filled } from "../options.js";
import type { Lines } from "../output/output.js";
import { show } from "../output/output.js";
import { PATH_SETTINGS, withSettings } from "../setting-flags.js";
import { type QueryOptions, queryOf } from "./who-can.js";

interface CheckOptions extends QueryOptions {
  readonly as?: string;
  readonly audience?: string[];
}

/** With several audiences, the request must be allowed at each. */
async function check(method: string, path: string, options: CheckOptions): Promise<Verdict> {
  const client = await connect(options);
  const [first, ...others] = options.audience ?? [];
  let verdict = await client.authorize(method, path, options.sla, first);
  for (const audience of others) {
    if (verdict.allowed) verdict = await client.authorize(method, path, options.sla, audience);
  }
  return verdict;
}

async function checkOwn(method: string, path: string, options: CheckOptions): Promise<{ allowed: boolean }> {
  if (PATH_SETTINGS.some((name) => options[name] !== undefined))
    throw invalid("the settings for paths go with --as; without it, the server decides by its own");
  return show(
    options,
    () => check(method.toUpperCase(), path, options),
    ({ allowed, reason }) => [`${allowed ? "yes" : "no"}: ${reason}`],
  );
}

async function checkOther(
  subject: string,
  method: string,
  path: string,
  options: CheckOptions,
): Promise<{ allowed: boolean }> {
  const { checkAs } = await import("../../tools/who-can/who-can.js");
  const query = queryOf(method, path, options);
  return show(
    options,
    async () => checkAs(await connect(options), subject, query, options.audience),
    describeCheck,
  );
}

export function addCheckCommand(program: Command): void {
  withSettings(
    remote(program, "check <method> <path>", "ask whether the caller may make a request; exits 1 if not"),
    PATH_SETTINGS,
  )
    .option(
      "--as <subject>",
      "explain it for <org>/<user>, <org>/key:<name> or <org>/workload:<name>",
      filled,
    )
    .option("--sla <sla>", "the SLA that the request is made with")
    .option("--audience <name>", "the service that is asked; repeat to ask each of several", collect)
    .action(async (method: string, path: string, options: CheckOptions) => {
      const verdict = await (options.as === undefined
        ? checkOwn(method, path, options)
        : checkOther(options.as, method, path, options));
      if (!verdict.allowed) process.exitCode = 1;
    });
}

export function describeCheck({ allowed, reason, roles, bindings }: Explanation): Lines {
  const source = roles.length > 0 ? `, from the role ${roles.join(" and the role ")}` : "";
  const bound = allowed && bindings.length > 0 ? [`Bindings: ${bindings.join(", ")}`] : [];
  return [`${allowed ? "yes" : "no"}: ${reason}${source}`, ...bound];
}
