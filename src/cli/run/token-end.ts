// When a command's token ends. The command itself only sees refusals, which its clients often report as a wrong API key,
// so `taper run` says what happened.

import { setTimeout as sleep } from "node:timers/promises";
import type { Issued, Narrowing, TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import type { ConnectionOptions } from "../connection/connection.js";
import type { ExpiryOptions } from "../options.js";
import type { JobTokens } from "./job-tokens.js";
import { RevocationWatch } from "./revocation-watch.js";

const ASK_EVERY_MS = 5000;

/** A run inside another keeps that one's expiry, unless it asks for its own or logs in afresh. */
export function inheritedExpiry({
  expiresIn,
  expiresAt,
  user,
}: ExpiryOptions & ConnectionOptions): Narrowing {
  const outer = process.env.TAPER_EXPIRES_AT;
  // If that time has passed, the server says that the token has expired, which is plainer than "in the past".
  const isAhead = Date.parse(outer ?? "") > Date.now();
  return isAhead && (expiresIn ?? expiresAt ?? user) === undefined ? { expiresAtTime: outer } : {};
}

export function noteExpiry(client: TaperClient, asked: Narrowing, { expiresAtTime }: Issued): void {
  const minutes = Math.round(client.secondsUntil(expiresAtTime) / 60);
  const left = minutes < 60 ? `${minutes} min` : `${Math.round(minutes / 6) / 10} h`;
  const advice = (asked.expiresIn ?? asked.expiresAtTime) ? "" : "; --expires-in sets that";
  notice(`the command's token expires in ${left}, at ${expiresAtTime}${advice}`);
}

/** Says on standard error how the token ended, and gives true. It gives false once `done` is aborted. */
export async function untilTokenEnds(tokens: JobTokens, issued: Issued, done: AbortSignal): Promise<boolean> {
  const watch = new RevocationWatch(tokens);
  watch.add(issued);
  const leftMs = (): number => tokens.secondsUntil(issued.expiresAtTime) * 1000;
  let isRevoked = false;
  let asking: Promise<void> | undefined;
  while (!done.aborted && !isRevoked && leftMs() > 0) {
    await sleep(Math.min(ASK_EVERY_MS, leftMs()), undefined, { signal: done }).catch(() => {});
    if (done.aborted || leftMs() <= 0) break;
    // No answer is no news, since the token works on when Taper is back. Nor may a slow one delay the news of expiry.
    asking ??= watch
      .reasonToStop()
      .then((stop) => {
        isRevoked = stop === "revoked";
      })
      .catch(() => {})
      .finally(() => {
        asking = undefined;
      });
    await Promise.race([
      asking,
      sleep(Math.min(ASK_EVERY_MS, Math.max(0, leftMs())), undefined, { ref: false }),
    ]);
  }
  if (done.aborted) return false;
  const news = isRevoked ? "was revoked" : `expired at ${issued.expiresAtTime}`;
  notice(`the command's token ${news}, so its requests are refused`);
  return true;
}
