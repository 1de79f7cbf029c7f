// Carries out a plan through the ordinary routes. Each step stands alone, so a run that stops can be repeated.

import { setTimeout } from "node:timers/promises";
import * as z from "zod";
import type { TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { randomBytes } from "../../support/bytes.js";
import { invalid, messageOf } from "../../support/errors.js";
import { newKeyAnswer } from "../../tools/answers.js";
import { ask, askNoContent } from "../../tools/calls.js";
import { type RecordKey, titleOf } from "../../tools/records.js";
import { hasStatus, statusOf } from "../../tools/refusals.js";
import { inOrder } from "../../tools/setup/order.js";
import type { Change, Plan } from "../../tools/setup/plan.js";
import { assertApplicable, bodyOf, errorIn, pathOf } from "../../tools/setup/requests.js";
import { maskSecrets } from "../output/masking.js";
import { SecretFolder } from "./secret-folder.js";

const PASSWORD_BYTES = 24;
/** The server counts revocations by the minute, and these waits add up to more than one. */
const THROTTLED = { waitMs: 10_000, tries: 8 };
const STOPPING_SIGNALS = ["SIGINT", "SIGTERM"] as const;

const changeAnswer = z.object({ name: z.string(), warnings: z.array(z.string()).optional() });

/** A change that has been made. It has the new secret, or the file that holds it. */
export interface Step extends Pick<Change, "action" | "kind" | "name"> {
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

/** Gives the new secret, if the change makes one. */
async function send(
  client: TaperClient,
  plan: Plan,
  change: Change,
  password?: string,
): Promise<string | undefined> {
  const path = pathOf(plan.setup, change);
  if (change.action === "delete") return void (await askNoContent(client, "DELETE", path));
  const body = { ...bodyOf(change), password };
  if (makesSecret(change) && change.kind === "apiKeys")
    return (await ask(client, newKeyAnswer, "PUT", path, body)).key;
  const { warnings = [] } = await ask(client, changeAnswer, "PUT", path, body);
  for (const warning of warnings) notice(`warning: ${titleOf(change)}: ${warning}`);
  return password;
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
  client: TaperClient,
  plan: Plan,
  change: Change,
  folder: SecretFolder | undefined,
  signal: AbortSignal,
): Promise<Step> {
  const { action, kind, name } = change;
  const isNewUser = makesSecret(change) && kind === "users";
  const password = isNewUser ? Buffer.from(randomBytes(PASSWORD_BYTES)).toString("hex") : undefined;
  if (makesSecret(change)) folder?.begin(change, password);
  let secret: string | undefined;
  try {
    secret = await waitingIfThrottled(() => send(client, plan, change, password), signal);
  } catch (error) {
    const wasRefused = (statusOf(error) ?? 500) < 500;
    if (makesSecret(change) && wasRefused) folder?.abandon(change);
    if (makesSecret(change) && !wasRefused && !folder)
      notice(`if the ${titleOf(change)} was created all the same, run: ${howToReplaceSecret(plan, change)}`);
    const advice = hasStatus(error, 401) ? "; if a change ended your own token, log in again" : "";
    throw errorIn(plan.setup, change, messageOf(error) + advice);
  }
  if (secret === undefined) return { action, kind, name };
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
export async function* applyPlan(client: TaperClient, plan: Plan, secretsTo?: string): AsyncGenerator<Step> {
  const changes = inOrder(plan);
  await assertApplicable(client, plan);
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
      yield await carryOut(client, plan, change, folder, stopping.signal);
      made++;
    }
  } finally {
    for (const signal of STOPPING_SIGNALS) process.off(signal, stop);
    if (made < changes.length)
      notice(`made ${made} of ${changes.length} changes; apply again to make the rest`);
  }
}

export function describeStep(step: Step): string {
  const done = `${step.action}d ${titleOf(step)}`;
  const noun = step.kind === "users" ? "password" : "secret";
  if (step.file) return `${done}; the ${noun} is in ${step.file}`;
  return step.secret ? `${done}; the ${noun}, shown only now, is ${step.secret}` : done;
}
