// Asks Taper again about the tokens of open requests: together where it can, and otherwise one by one.

import { ask, noVerdict, type Remote } from "../guard/remote/ask.js";
import type { RemoteAnswer } from "../guard/remote/checker.js";
import { type BatchResult, readBatch } from "../guard/remote/wire.js";
import type { Clock } from "../support/clock.js";
import { asTaperError, knownCause, TaperError } from "../support/errors.js";
import { yieldToEventLoop } from "../support/scheduler.js";

export interface Question {
  readonly token: string;
  readonly apiKey: string | undefined;
  readonly address: string | undefined;
}

/** A yes from Taper. Its durations count from `askedAtMs`, which is by `Clock.elapsed`. */
export interface Acceptance {
  readonly askedAtMs: number;
  readonly recheckMs: number;
  readonly staleMs: number;
  readonly expiresInMs: number;
  /** How many tokens Taper takes in one question. 0 if it has no route for that. */
  readonly batchSize: number;
}

export interface Recheck {
  readonly question: Question;
  /** The question as JSON. Taper has accepted all that is in it, so it is ASCII. */
  readonly text: string;
  readonly batchSize: number;
  settle(outcome: Acceptance | TaperError): void;
}

/** Taper takes a body of 256 KiB. */
const BATCH_BYTES = 240 * 1024;
const FOR_EVER = Number.POSITIVE_INFINITY;

/** An older Taper does not say how long a token has left, so the gateway's own clock must tell. */
function expiresInMsOf({ staleMs, expiresInMs, principal, askedAtMs }: RemoteAnswer, clock: Clock): number {
  if (staleMs !== undefined || principal.expiresAtTime === undefined) return expiresInMs ?? FOR_EVER;
  return Date.parse(principal.expiresAtTime) - clock.now() + (clock.elapsed() - askedAtMs);
}

export function acceptanceOf(answer: RemoteAnswer, clock: Clock): Acceptance {
  const { askedAtMs, cacheMs, recheckMs = cacheMs, staleMs = 0, batchSize = 0 } = answer;
  const expiresInMs = Math.max(recheckMs, expiresInMsOf(answer, clock));
  return { askedAtMs, recheckMs, staleMs, expiresInMs, batchSize };
}

/** It goes past the cache of answers, since a question may come before the last answer has run out. */
async function askAlone(remote: Remote, { question, settle }: Recheck, clock: Clock): Promise<void> {
  const { token, apiKey, address } = question;
  const query = {
    headers: { authorization: `Bearer ${token}`, apiKey },
    address,
    request: undefined,
    spent: false,
  };
  const askedAtMs = clock.elapsed();
  settle(
    await ask(remote, query, remote.timeoutMs).then(
      (answer) => acceptanceOf({ ...answer, askedAtMs }, clock),
      asTaperError,
    ),
  );
}

/** There are no results if the route is refused, as it is after a rollback, or by a proxy that does not know it. */
async function postBatch(remote: Remote, batch: readonly Recheck[]): Promise<readonly BatchResult[]> {
  const { fetch, url, checkpoint, timeoutMs } = remote;
  const start = JSON.stringify({ ...checkpoint, tokens: [] }).slice(0, -"]}".length);
  const response = await fetch(`${url}/guard/batch`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: `${start}${batch.map(({ text }) => text).join()}]}`,
    redirect: "manual",
    signal: AbortSignal.timeout(timeoutMs),
  });
  if (response.status === 200) return readBatch(await response.json(), batch.length);
  await response.text();
  if (response.status >= 500) throw new Error(`Taper answered ${response.status}`);
  return [];
}

function outcomeOf(result: BatchResult, askedAtMs: number, batchSize: number): Acceptance | TaperError {
  if ("cause" in result) {
    const { cause, status, detail } = result;
    if (status >= 500) return noVerdict(new Error(`Taper answered ${status}`));
    return new TaperError(knownCause(cause, status) ?? "invalid_token", detail);
  }
  const { recheckMs, staleMs, expiresInMs = FOR_EVER } = result;
  return { askedAtMs, recheckMs, staleMs, expiresInMs, batchSize };
}

async function askTogether(remote: Remote, batch: readonly Recheck[], clock: Clock): Promise<void> {
  const askedAtMs = clock.elapsed();
  const results = await postBatch(remote, batch).catch(noVerdict);
  for (const [at, recheck] of batch.entries()) {
    const result = results instanceof TaperError ? results : results[at];
    if (result === undefined) askAlone(remote, recheck, clock);
    else
      recheck.settle(result instanceof TaperError ? result : outcomeOf(result, askedAtMs, recheck.batchSize));
  }
}

function* batchesOf(rechecks: readonly Recheck[]): Generator<Recheck[]> {
  let [batch, bytes]: [Recheck[], number] = [[], 0];
  for (const recheck of rechecks) {
    if (batch.length >= recheck.batchSize || bytes + recheck.text.length > BATCH_BYTES) {
      if (batch.length > 0) yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(recheck);
    bytes += recheck.text.length + 1;
  }
  if (batch.length > 0) yield batch;
}

/** Each of `rechecks` is settled once, within twice the remote's timeout. */
export async function recheckAll(remote: Remote, rechecks: readonly Recheck[], clock: Clock): Promise<void> {
  for (const recheck of rechecks) if (recheck.batchSize === 0) askAlone(remote, recheck, clock);
  for (const batch of batchesOf(rechecks.filter(({ batchSize }) => batchSize > 0))) {
    askTogether(remote, batch, clock);
    await yieldToEventLoop();
  }
}
