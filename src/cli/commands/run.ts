// `taper run`: a command gets a child token, none of its parent's secrets, and the token dies with it.

import { spawn } from "node:child_process";
import { constants } from "node:os";
import type { Command } from "commander";
import { explain } from "../../support/errors.js";
import { printable } from "../../support/text.js";
import { type ConnectionOptions, connect, urlOf, withConnection } from "../connection.js";
import { type NarrowingOptions, narrowingOf, withNarrowing } from "../options.js";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
const SECRET_VARIABLE = /^TAPER_.*(TOKEN|PASSWORD|KEYS?)$/i;
/** A shorter value may equal a secret by chance. */
const SHORTEST_COPY = 8;

/** Drops every TAPER_ variable, so that none is forgotten, and any other that holds a copy of a secret one. */
function childEnvironment(url: string, token: string): NodeJS.ProcessEnv {
  const variables = Object.entries(process.env);
  const secrets = variables.filter(
    ([name, value = ""]) => SECRET_VARIABLE.test(name) && value.length >= SHORTEST_COPY,
  );
  const kept = variables.filter(
    ([name, value]) => !/^TAPER_/i.test(name) && !secrets.some(([, secret]) => secret === value),
  );
  return { ...Object.fromEntries(kept), TAPER_URL: url, TAPER_TOKEN: token };
}

function warn(message: string): void {
  process.stderr.write(`taper: ${printable(message)}\n`);
}

/** Gives the exit code as a shell would report it. */
function runToEnd([program = "", ...parameters]: readonly string[], env: NodeJS.ProcessEnv): Promise<number> {
  return new Promise((resolve) => {
    // Listening first, so that no signal finds the child running and this process deaf.
    for (const signal of FORWARDED) process.on(signal, () => child.kill(signal));
    const child = spawn(program, parameters, { env, stdio: "inherit" });
    child.on("exit", (code, signal) => resolve(signal ? 128 + constants.signals[signal] : (code ?? 1)));
    child.on("error", (error: NodeJS.ErrnoException) => {
      warn(`cannot run ${program}: ${error.code}`);
      resolve(error.code === "ENOENT" ? 127 : 126);
    });
  });
}

export function addRunCommand(program: Command): void {
  withNarrowing(withConnection(program.command("run <command...>")))
    .description("run a command with a narrower token in TAPER_TOKEN, and revoke it afterwards")
    .passThroughOptions()
    .action(async (command: string[], options: ConnectionOptions & NarrowingOptions) => {
      const client = await connect(options);
      const { token, expiresAtTime } = await client.narrow(narrowingOf(options));
      try {
        process.exitCode = await runToEnd(command, childEnvironment(urlOf(options), token));
      } finally {
        for (const signal of FORWARDED) process.removeAllListeners(signal);
        await client.revoke(token).catch((error: unknown) => {
          warn(
            `the command's token could not be revoked, and may work until ${expiresAtTime}: ${explain(error)}`,
          );
        });
      }
    });
}
