// `taper run --renew`: keeps a fresh token in a file. Each is a new child of the parent, so none outlasts its authority.

import { setTimeout as sleep } from "node:timers/promises";
import { formatInstant, parseInstant, parseLifetime } from "../../access/time.js";
import type { Issued, Narrowing, TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { replaceSecretFile } from "../../runtime/node/settings/secret-files.js";
import { explain, invalid, withErrorPrefix } from "../../support/errors.js";
import { hasStatus, unlessRefused } from "../../tools/refusals.js";
import { maskSecrets } from "../output/masking.js";
import type { JobTokens } from "./job-tokens.js";
import { RevocationWatch, type Stop } from "./revocation-watch.js";

const DEFAULT_LIFETIME = "5m";
/** Renewing when a third of a token's life has gone leaves two thirds for an outage. */
const RENEW_AFTER = 1 / 3;
const SHORTEST_PAUSE_MS = 250;
const LONGEST_RETRY_MS = 5000;
/** Refusals are tried again slowly, since the server counts failed logins. */
const LONGEST_REFUSED_RETRY_MS = 30_000;
/** A timer stands still while the machine sleeps, so a long wait looks at the time this often. */
const LONGEST_SLEEP_MS = 5000;

const STOP_NOTICES: Record<Stop, string> = {
  revoked: "the command's token was revoked, so it is not renewed",
  unknown: "the server cannot tell whether the command's token was revoked, so it is not renewed",
};

/** What is known of the credential that `taper run` itself was given. */
export interface Parent {
  /** Whether it may be accepted after a refusal: a file may be replaced, while a wrong password stays wrong. */
  readonly mayChange: boolean;
  readonly isWorkload: boolean;
}

export class Renewer {
  readonly #tokens: JobTokens;
  readonly #narrowing: Narrowing;
  readonly #parent: Parent;
  readonly #watch: RevocationWatch;
  readonly #lifetime: number;
  /** The end of the last token, from `--expires-at`. */
  readonly #deadline: string | undefined;
  readonly #stopping = new AbortController();
  #running: Promise<unknown> | undefined;
  /**
   * A token with a workload's whole lifetime, which never leaves this process. An identity token may expire within
   * minutes and not be replaced, as on GitLab, and then the job's tokens are made from this one.
   */
  #reserve: Issued | undefined;

  constructor(tokens: JobTokens, narrowing: Narrowing, parent: Parent) {
    const { expiresIn = DEFAULT_LIFETIME, expiresAtTime, usageLimit } = narrowing;
    if (usageLimit !== undefined)
      throw invalid("--renew cannot go with --usage-limit, since each new token would bring fresh uses");
    this.#tokens = tokens;
    this.#narrowing = narrowing;
    this.#parent = parent;
    this.#watch = new RevocationWatch(tokens);
    this.#lifetime = withErrorPrefix("--expires-in", () => parseLifetime(expiresIn));
    this.#deadline =
      expiresAtTime === undefined
        ? undefined
        : formatInstant(withErrorPrefix("--expires-at", () => parseInstant(expiresAtTime)));
  }

  /** What to ask for at this moment. */
  wish(): Narrowing {
    const deadline = this.#deadline;
    const isLast = deadline !== undefined && this.#tokens.secondsUntil(deadline) <= this.#lifetime + 1;
    return {
      ...this.#narrowing,
      expiresIn: `${this.#lifetime}s`,
      expiresAtTime: isLast ? deadline : undefined,
    };
  }

  async makeFirst(): Promise<Issued> {
    const first = await this.#makeFrom(this.#tokens.parent);
    if (this.#parent.isWorkload) await this.#makeReserve();
    this.#watch.add(first);
    return first;
  }

  /** Gives the last token once there will be no other, or undefined if the job was revoked. */
  start(file: string, first: Issued): Promise<Issued | undefined> {
    replaceSecretFile(file, first.token);
    const running = this.#keepFresh(file, first);
    this.#running = running;
    return running;
  }

  /** Writes no more to the file, and waits for a renewal that is under way, so that its token is revoked too. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
  }

  /** The answer shows the server's clock. If that changes whether this is the last token, it is asked for again. */
  async #makeFrom(parent: TaperClient): Promise<Issued> {
    const wish = this.wish();
    const issued = await this.#tokens.make(wish, parent);
    const corrected = this.wish();
    return corrected.expiresAtTime === wish.expiresAtTime ? issued : this.#tokens.make(corrected, parent);
  }

  async #makeReserve(): Promise<void> {
    // A workload whose only audience takes signed tokens may be refused one with its whole rule.
    this.#reserve = await unlessRefused(this.#tokens.make({ label: this.#narrowing.label }), 403);
    if (this.#reserve) this.#watch.add(this.#reserve);
  }

  async #makeNext(): Promise<Issued> {
    try {
      return await this.#makeFrom(this.#tokens.parent);
    } catch (error) {
      if (!this.#reserve) throw error;
      return this.#makeFrom(this.#tokens.holderOf(this.#reserve.token)).catch(() => Promise.reject(error));
    }
  }

  async #nextUnlessStopped(): Promise<Issued | Stop> {
    const stop = await this.#watch.reasonToStop();
    if (stop) return stop;
    const next = await this.#makeNext();
    // Asked again, since a login can take long, and the job may have been revoked meanwhile.
    return (await this.#watch.reasonToStop()) ?? next;
  }

  async #giveUp(stop: Stop): Promise<void> {
    notice(STOP_NOTICES[stop]);
    // A token that was handed out just after the revoked one would otherwise work until it expires.
    if (stop === "revoked") await this.#tokens.revokeAll(0);
  }

  async #keepFresh(file: string, first: Issued): Promise<Issued | undefined> {
    let [current, failures] = [first, 0];
    let pauseMs = this.#pauseAfter(current);
    while (current.expiresAtTime !== this.#deadline && (await this.#waited(pauseMs))) {
      try {
        const next = await this.#nextUnlessStopped();
        if (typeof next === "string") {
          await this.#giveUp(next);
          return next === "revoked" ? undefined : current;
        }
        if (this.#stopping.signal.aborted) break;
        maskSecrets(next);
        replaceSecretFile(file, next.token);
        this.#watch.add(next);
        if (failures > 0) notice("the command's token is renewed again");
        [current, failures, pauseMs] = [next, 0, this.#pauseAfter(next)];
      } catch (error) {
        const isRefusal = hasStatus(error, 400, 401, 403);
        const isFinal = (isRefusal && !this.#parent.mayChange) || this.#isPastDeadline();
        const news = `the command's token expires at ${current.expiresAtTime}, and cannot be renewed`;
        if (isFinal || failures === 0) notice(`${news}${isFinal ? "" : " for now"}: ${explain(error)}`);
        if (isFinal) break;
        const longestMs = isRefusal
          ? LONGEST_REFUSED_RETRY_MS
          : Math.min(LONGEST_RETRY_MS, this.#lifetime * 100);
        pauseMs = Math.min(longestMs, SHORTEST_PAUSE_MS * 2 ** failures++);
      }
    }
    return current;
  }

  #isPastDeadline(): boolean {
    return this.#deadline !== undefined && this.#tokens.secondsUntil(this.#deadline) <= 0;
  }

  #pauseAfter({ expiresAtTime }: Issued): number {
    const left = Math.min(this.#tokens.secondsUntil(expiresAtTime), this.#lifetime) || 0;
    return Math.max(SHORTEST_PAUSE_MS, left * RENEW_AFTER * 1000);
  }

  /** False if the command ended meanwhile. */
  async #waited(pauseMs: number): Promise<boolean> {
    const { signal } = this.#stopping;
    const dueMs = Date.now() + pauseMs;
    for (let leftMs = pauseMs; leftMs > 0 && !signal.aborted; ) {
      const stepMs = Math.min(leftMs, LONGEST_SLEEP_MS);
      await sleep(stepMs, undefined, { signal }).catch(() => {});
      leftMs = Math.min(leftMs - stepMs, dueMs - Date.now());
    }
    return !signal.aborted;
  }
}
