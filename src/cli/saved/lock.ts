// A lock on a file, so that no command writes over another's change.

import { mkdirSync, rmSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { notice } from "../../runtime/node/observing/log.js";
import { hasCode } from "../../runtime/node/settings/secret-files.js";

/** A change takes a moment, so an older lock is that of a process that was killed. */
const STALE_MS = 10_000;
const RETRY_MS = 50;
/** The user is told of the wait only after this many tries. */
const QUIET_TRIES = 20;

/** Making a folder is atomic on every file system. */
function tryLock(lock: string): boolean {
  try {
    mkdirSync(lock);
    return true;
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
    const stats = statSync(lock, { throwIfNoEntry: false });
    if (stats && Date.now() - stats.mtimeMs > STALE_MS) rmSync(lock, { recursive: true, force: true });
    return false;
  }
}

export async function whileLocked(file: string, change: () => void): Promise<void> {
  const lock = `${file}.lock`;
  for (let tries = 0; !tryLock(lock); tries++) {
    if (tries === QUIET_TRIES) notice(`waiting for another command to give up ${lock}`);
    await sleep(RETRY_MS);
  }
  try {
    change();
  } finally {
    rmSync(lock, { recursive: true, force: true });
  }
}
