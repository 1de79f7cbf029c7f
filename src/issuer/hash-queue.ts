import { TaperError } from "../support/errors.js";
import type { Argon2id } from "../support/password-hash.js";

export const MOST_WAITING = 64;

/** Runs `concurrency` hashes at a time and lets only so many wait, since each takes 19 MiB and a core. */
export function queued(argon2id: Argon2id, concurrency: number): Argon2id {
  const waiting: (() => void)[] = [];
  let running = 0;
  return async (password, parameters) => {
    if (running < concurrency) running++;
    else if (waiting.length < MOST_WAITING) await new Promise<void>((start) => waiting.push(start));
    else
      throw new TaperError("unavailable", "too many passwords are waiting to be checked", { retryAfter: 1 });
    try {
      return await argon2id(password, parameters);
    } finally {
      const next = waiting.shift();
      if (next) next();
      else running--;
    }
  };
}
