// Starts the command, and waits for it to end.

import type { ChildProcess } from "node:child_process";
import spawn from "cross-spawn";
import { notice } from "../../runtime/node/observing/log.js";
import { withInheritedDescriptors } from "./descriptors.js";
import type { Ending } from "./ending.js";
import { secretFiles } from "./environment.js";
import { passOn, SIGNALS, type Witness } from "./signals.js";

/** Signals are ignored for this long after the command ends, so that a second Ctrl-C does not stop the revocation. */
const IGNORE_SIGNALS_MS = 2000;

/** How long a command that is being stopped has to clean up. */
const STOP_GRACE_MS = 10_000;

function stop(command: ChildProcess): void {
  notice("stopping the command");
  command.kill("SIGTERM");
  setTimeout(() => command.kill("SIGKILL"), STOP_GRACE_MS).unref();
}

/**
 * As with `env`, a command that is not found gives 127, and one that cannot be run 126.
 * If `mustStop` gives true the command is stopped, and that is a failure even if it exits with 0.
 */
export function runToEnd(
  [program = "", ...parameters]: readonly string[],
  env: NodeJS.ProcessEnv,
  witness: Witness,
  mustStop?: Promise<boolean>,
): Promise<Ending> {
  const ended = new Promise<Ending>((resolve) => {
    // The handlers come first, so that no signal can kill this process and leave the command running.
    for (const signal of SIGNALS) process.on(signal, () => passOn(signal, command, witness));
    // Node's own spawn cannot start npm or any other .cmd file on Windows. Elsewhere cross-spawn changes nothing.
    const command = withInheritedDescriptors(secretFiles(), (stdio) =>
      spawn(program, parameters, { env, stdio }),
    );
    let isStopped = false;
    mustStop?.then((must) => {
      isStopped = must && command.exitCode === null && command.signalCode === null;
      if (isStopped) stop(command);
    });
    command.on("exit", (code, signal) => resolve(signal ?? (code === 0 && isStopped ? 1 : (code ?? 1))));
    command.on("error", ({ code, syscall }: NodeJS.ErrnoException) => {
      if (syscall === "kill") return notice(`cannot signal ${program}: ${code}`);
      notice(`cannot run ${program}: ${code}`);
      resolve(code === "ENOENT" ? 127 : 126);
    });
  });
  return ended.finally(() => {
    setTimeout(() => {
      for (const signal of SIGNALS) process.removeAllListeners(signal);
    }, IGNORE_SIGNALS_MS).unref();
  });
}
