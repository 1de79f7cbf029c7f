// `taper run`: a command gets a child token, none of its parent's secrets, and the token dies with it.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import type { Issued } from "../../client/index.js";
import { tokenFileName } from "../../runtime/node/job-credentials.js";
import { notice } from "../../runtime/node/observing/log.js";
import { explain } from "../../support/errors.js";
import {
  anonymous,
  connect,
  connectionVariables,
  jobCredentialsOf,
  urlOf,
  withConnection,
} from "../connection/connection.js";
import { noteIfCut } from "../cut-lifetime.js";
import { collect, filled, type NarrowingOptions, narrowingOf, withNarrowing } from "../options.js";
import { maskSecrets } from "../output/masking.js";
import { runToEnd } from "../run/command.js";
import { endLike } from "../run/ending.js";
import { inheritedEnvironment } from "../run/environment.js";
import { gitVariables } from "../run/git-config.js";
import { JobTokens } from "../run/job-tokens.js";
import { noProxyVariables } from "../run/no-proxy.js";
import { type Parent, Renewer } from "../run/renewal.js";
import { Witness } from "../run/signals.js";
import { inheritedExpiry, noteExpiry, untilTokenEnds } from "../run/token-end.js";
import {
  audiencesOf,
  findGateway,
  gatewayVariables,
  keyVariables,
  type UpstreamOptions,
  withGateway,
} from "../run/upstreams.js";
import { hasAnyLogins } from "../saved/logins.js";

interface RunOptions extends UpstreamOptions, NarrowingOptions {
  readonly revoke: boolean;
  readonly job?: string;
  readonly stop?: boolean;
}

/** How long a job waits at its end for a Taper that is restarting. */
const RESTART_TIMEOUT_MS = 15_000;

async function warnIfItManages(
  { manage, accessRule }: Issued,
  subject: () => Promise<string>,
): Promise<void> {
  if (manage === false) return;
  const { reachesManagement } = await import("../management-reach.js");
  // If this cannot be found out, the job goes ahead with the warning.
  if (await reachesManagement(accessRule, subject).catch(() => true)) {
    notice(
      "warning: the command's token reaches users, keys or other tokens; pass --no-manage, or --manage if it should",
    );
  }
}

function describeParent(options: RunOptions): Parent {
  const job = jobCredentialsOf(options);
  if (job && "workload" in job) return { isWorkload: true, mayChange: true };
  return { isWorkload: false, mayChange: typeof job?.token === "function" };
}

/** A failure is only reported, since the token must still be revoked. */
function remove(folder: string): void {
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch (error) {
    notice(`cannot remove ${folder}: ${explain(error)}`);
  }
}

async function run(command: string[], options: RunOptions): Promise<void> {
  const gateway = await findGateway(options);
  const parent = await connect(options);
  const tokens = new JobTokens(parent, (token) => anonymous(options, { token }));
  const asked = narrowingOf({ ...options, audience: audiencesOf(options, gateway) });
  const renewal = options.renew ? new Renewer(tokens, asked, describeParent(options)) : undefined;
  const witness = new Witness();
  const done = new AbortController();
  let folder: string | undefined;
  const inPrivateFolder = (name: string): string => {
    folder ??= mkdtempSync(resolve(tmpdir(), "taper-run-"));
    return join(folder, name);
  };

  try {
    // Before there is a token, since a signal in this wait would leave it unrevoked.
    await witness.ready;
    const first = await (renewal
      ? renewal.makeFirst()
      : tokens.make({ ...asked, ...inheritedExpiry(options) }));
    maskSecrets(first);
    noteIfCut(parent, { ...(renewal?.wish() ?? asked), expiresIn: asked.expiresIn }, first);
    if (gateway.upstreams.length > 0) {
      noteExpiry(parent, asked, first);
      const { warnIfNoneReached } = await import("../run/reach.js");
      await warnIfNoneReached(
        first.accessRule,
        gateway.upstreams.map(({ name }) => name),
      );
    }
    const subject = async (): Promise<string> => (await tokens.holderOf(first.token).whoami()).subject;
    if (options.manage === undefined) await warnIfItManages(first, subject);
    const env = await inheritedEnvironment(subject, keyVariables(gateway));
    Object.assign(env, connectionVariables(options), { TAPER_TOKEN: first.token });
    Object.assign(env, gatewayVariables(gateway, first.token));
    if (gateway.url) Object.assign(env, noProxyVariables([gateway.url, urlOf(options)], env));
    Object.assign(
      env,
      gitVariables(gateway.upstreams, env, { command, token: first.token, inPrivateFolder }),
    );
    // A folder that is not there, so that the command finds no saved login even if it drops its token.
    if (hasAnyLogins()) env.TAPER_CONFIG_DIR = inPrivateFolder("config");
    let last: Promise<Issued | undefined> = Promise.resolve(first);
    if (renewal) {
      env.TAPER_TOKEN_FILE = inPrivateFolder(tokenFileName(first.token));
      last = renewal.start(env.TAPER_TOKEN_FILE, first);
    } else env.TAPER_EXPIRES_AT = first.expiresAtTime;
    const hasEnded = last.then((issued) => !issued || untilTokenEnds(tokens, issued, done.signal));
    endLike(await runToEnd(command, env, witness, options.stop ? hasEnded : undefined));
  } finally {
    done.abort();
    witness.dismiss();
    // The file goes first, since the waits that follow may be interrupted.
    const stopped = renewal?.stop();
    if (folder !== undefined) remove(folder);
    await stopped;
    if (options.revoke && !(await tokens.revokeAll(RESTART_TIMEOUT_MS))) process.exitCode ||= 1;
  }
}

export function addRunCommand(program: Command): void {
  withGateway(withNarrowing(withConnection(program.command("run <command...>"))))
    .description("run a command with a narrower token in TAPER_TOKEN, and revoke it afterwards")
    .option("--job <file>", "read these flags from a YAML file; a flag replaces the file's value", filled)
    .option(
      "--renew",
      "keep a fresh token in the file TAPER_TOKEN_FILE; each lasts --expires-in, by default 5m",
    )
    .option(
      "--upstream <org/name>",
      "tie the token to this upstream of a gateway, and point its clients there; repeat for more",
      collect,
    )
    .option("--stop", "end the command when its token expires or is revoked")
    .option("--no-revoke", "leave the token to expire")
    .passThroughOptions()
    .action(async (words: string[], flags: RunOptions, command: Command) => {
      if (flags.job === undefined) return run(words, flags);
      const { optionsWithJob } = await import("../run/job-file.js");
      return run(words, await optionsWithJob<RunOptions>(command, flags.job));
    });
}
