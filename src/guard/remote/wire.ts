// Reads what POST /guard and /guard/batch answer. It does without zod, which would make the bundle a quarter larger.

import type { Decision } from "../../access/rules/decide.js";
import type { PathPolicy } from "../../access/rules/policy.js";
import { isObject } from "../../support/is-object.js";
import type { Principal } from "../types.js";

type Test = (value: unknown) => boolean;

/** A test for each field, so that the compiler notices one that is added to `T`. */
type Shape<T> = { readonly [Name in keyof Required<T>]: Test };

export interface GuardAnswer extends Pick<Decision, "allowed" | "reason"> {
  readonly principal: Principal;
  /** For how long the same credentials, from the same address, may be taken to give this principal. */
  readonly cacheMs: number;
  /** After how long to ask again about a request that is still open. Older versions do not say. */
  readonly recheckMs?: number | undefined;
  /** For how long such a request may go on while Taper gives no answer. Nor do they say this, or the next two. */
  readonly staleMs?: number | undefined;
  /** Absent for credentials with no end. */
  readonly expiresInMs?: number | undefined;
  /** How many tokens POST /guard/batch takes. */
  readonly batchSize?: number | undefined;
  /** Whether Taper believed the address. */
  readonly trusted: boolean;
  /** Taper's path settings. A Taper of format 1 sends none. */
  readonly paths?: unknown;
}

interface BatchYes {
  readonly recheckMs: number;
  readonly staleMs: number;
  readonly expiresInMs?: number | undefined;
}

interface BatchNo {
  readonly cause: string;
  readonly status: number;
  readonly detail: string;
}

export type BatchResult = BatchYes | BatchNo;

const isText: Test = (value) => typeof value === "string";
const isFlag: Test = (value) => typeof value === "boolean";
const isTexts: Test = (value) => Array.isArray(value) && value.every(isText);

function optional(test: Test): Test {
  return (value) => value === undefined || test(value);
}

function oneOf(...known: unknown[]): Test {
  return (value) => known.includes(value);
}

/** For what decides a request, where an unknown field may be a restriction. */
function exactly(shape: Readonly<Record<string, Test>>): Test {
  return (value) =>
    isObject(value) &&
    Object.keys(value).every((name) => Object.hasOwn(shape, name)) &&
    Object.entries(shape).every(([name, test]) => test(value[name]));
}

/** The known fields of `value`. A newer Taper may send more. */
function pick<T>(shape: Shape<T>, value: unknown): T {
  const picked: Record<string, unknown> = {};
  for (const [name, test] of Object.entries<Test>(shape)) {
    const field = isObject(value) ? value[name] : undefined;
    if (!test(field)) throw new Error(`the answer has no valid '${name}'`);
    if (field !== undefined) picked[name] = field;
  }
  return picked as T;
}

const PRINCIPAL: Shape<Principal> = {
  subject: isText,
  organization: isText,
  name: isText,
  via: oneOf("password", "key", "token"),
  accessRule: exactly({ allow: isTexts, deny: isTexts }),
  tokenId: optional(isText),
  parentId: optional(isText),
  expiresAtTime: optional(isText),
  manage: optional(oneOf(false)),
  audience: optional(isTexts),
  label: optional(isText),
};

const ANSWER: Shape<GuardAnswer> = {
  allowed: isFlag,
  reason: isText,
  principal: isObject,
  cacheMs: Number.isFinite,
  recheckMs: optional(Number.isFinite),
  staleMs: optional(Number.isFinite),
  expiresInMs: optional(Number.isFinite),
  batchSize: optional(Number.isFinite),
  trusted: isFlag,
  paths: () => true,
};

const isPathPolicy = exactly({
  ambiguousPaths: optional(oneOf("refuse", "every-reading")),
  extraMethods: optional(
    (verbs) => isObject(verbs) && Object.values(verbs).every(oneOf("read", "write", "delete")),
  ),
});

export function readAnswer(body: unknown): GuardAnswer {
  const answer = pick(ANSWER, body);
  return { ...answer, principal: pick(PRINCIPAL, answer.principal) };
}

/** The results are for the first of the `asked` tokens, in order. */
export function readBatch(body: unknown, asked: number): BatchResult[] {
  const isList: Test = (value) => Array.isArray(value) && value.length <= asked;
  const { results } = pick<{ results: unknown[] }>({ results: isList }, body);
  const yes = { recheckMs: Number.isFinite, staleMs: Number.isFinite, expiresInMs: ANSWER.expiresInMs };
  const no = { cause: isText, status: Number.isFinite, detail: isText };
  return results.map((result) =>
    isObject(result) && "cause" in result ? pick<BatchNo>(no, result) : pick<BatchYes>(yes, result),
  );
}

export function readDetail(body: unknown): string {
  return pick<{ detail: string }>({ detail: isText }, body).detail;
}

export function readPaths(paths: unknown = {}): PathPolicy {
  if (isPathPolicy(paths)) return paths as PathPolicy;
  throw new Error("Taper has path settings that this guard does not know");
}
