// Carries out a plan through the ordinary routes. Each step stands alone, so a run that stops can be repeated.

import { setTimeout } from "node:timers/promises";
import type { TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { invalid, messageOf } from "../../support/errors.js";
import { type RecordKey, titleOf } from "../../tools/records.js";
import { hasStatus, statusOf } from "../../tools/refusals.js";
import { foresee } from "../../tools/setup/foresee.js";
import { inOrder, type Step } from "../../tools/setup/order.js";
import type { Change, Plan } from "../../tools/setup/plan.js";
import { errorIn, makesUser, newPassword, type Outcome, senderFor } from "../../tools/setup/requests.js";
import { maskSecrets } from "../output/masking.js";
import { SecretFolder } from "./secret-folder.js";

/** The server counts revocations by the minute, and these waits add up to more than one. */
const THROTTLED = { waitMs: 10_000, tries: 8 };
const STOPPING_SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** A change that has been made. It has the new secret, or the file that holds it. */
export interface StepMade extends Pick<Step, "action" | "kind" | "name" | "partial"> {
  readonly secret?: string | undefined;
  readonly file?: string | undefined;
}

function makesSecret({ action, kind }: Change): boolean {
  return action === "create" && (kind === "users" || kind === "apiKeys");
}

function howToReplaceSecret({ setup }: Plan, { kind, name }: RecordKey): string {
  const subject = `${setup.organization}/${name}`;
  return kind === "users" ? `taper user update ${subject} --password` : `taper apikey rotate ${subject}`;
}

async function waitingIfThrottled<Result>(
  attempt: () => Promise<Result>,
  signal: AbortSignal,
): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (!hasStatus(error, 429) || tries === THROTTLED.tries) throw error;
      if (tries === 1) notice(`waiting: ${messageOf(error)}`);
      await setTimeout(THROTTLED.waitMs, undefined, { signal }).catch(() => Promise.reject(error));
    }
  }
}

async function carryOut(
  send: ReturnType<typeof senderFor>,
  plan: Plan,
  change: Step,
  folder: SecretFolder | undefined,
  signal: AbortSignal,
): Promise<StepMade> {
  const { action, kind, name, partial } = change;
  const password = makesUser(change) ? newPassword() : undefined;
  if (makesSecret(change)) folder?.begin(change, password);
  let outcome: Outcome;
  try {
    outcome = await waitingIfThrottled(() => send(change, password), signal);
  } catch (error) {
    const wasRefused = (statusOf(error) ?? 500) < 500;
    if (makesSecret(change) && wasRefused) folder?.abandon(change);
    if (makesSecret(change) && !wasRefused && !folder)
      notice(`if the ${titleOf(change)} was created all the same, run: ${howToReplaceSecret(plan, change)}`);
    const advice = hasStatus(error, 401) ? "; if a change ended your own token, log in again" : "";
    throw errorIn(plan.setup, change, messageOf(error) + advice);
  }
  for (const warning of outcome.warnings ?? []) notice(`warning: ${titleOf(change)}: ${warning}`);
  const secret = makesSecret(change) ? (password ?? outcome.key) : undefined;
  if (secret === undefined) return { action, kind, name, ...(partial && { partial }) };
  maskSecrets({ key: secret });
  folder?.finish(change, secret);
  return { action, kind, name, ...(folder ? { file: folder.fileOf(change) } : { secret }) };
}

function recoverSecrets(plan: Plan, folder: SecretFolder): void {
  for (const kind of ["users", "apiKeys"] as const) {
    for (const name of plan.current[kind].keys()) {
      const owner = { kind, name };
      const outcome = folder.recover(owner);
      if (outcome === "recovered")
        notice(`an earlier run created the ${titleOf(owner)}; see ${folder.fileOf(owner)}`);
      if (outcome === "lost")
        notice(
          `an earlier run lost the secret of the ${titleOf(owner)}; run: ${howToReplaceSecret(plan, owner)}`,
        );
    }
  }
}

/** Gives each step as soon as it is made, so that a later failure loses no secret. */
export async function* applyPlan(
  client: TaperClient,
  plan: Plan,
  secretsTo?: string,
): AsyncGenerator<StepMade> {
  const changes = await inOrder(plan);
  const warning = await foresee(client, plan, changes);
  if (warning) notice(`warning: ${warning}`);
  const send = senderFor(client, plan.setup);
  const folder =
    secretsTo === undefined ? undefined : new SecretFolder(secretsTo, changes.filter(makesSecret));
  if (folder) recoverSecrets(plan, folder);
  // A signal lets the request under way finish, since its answer may hold a secret. A second one ends the process.
  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  for (const signal of STOPPING_SIGNALS) process.once(signal, stop);
  let made = 0;
  try {
    for (const change of changes) {
      if (stopping.signal.aborted) throw invalid("interrupted");
      yield await carryOut(send, plan, change, folder, stopping.signal);
      made++;
    }
  } finally {
    for (const signal of STOPPING_SIGNALS) process.off(signal, stop);
    if (made < changes.length)
      notice(`made ${made} of ${changes.length} changes; apply again to make the rest`);
  }
}

export function describeStep(step: StepMade): string {
  if (step.partial) return `narrowed ${titleOf(step)}, for now`;
  const done = `${step.action}d ${titleOf(step)}`;
  const noun = step.kind === "users" ? "password" : "secret";
  if (step.file) return `${done}; the ${noun} is in ${step.file}`;
  return step.secret ? `${done}; the ${noun}, shown only now, is ${step.secret}` : done;
}
