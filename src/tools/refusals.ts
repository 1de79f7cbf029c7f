// What a failed call to the server means.

import { TaperClientError } from "../client/index.js";

/** Undefined where the server gave no answer. */
export function statusOf(error: unknown): number | undefined {
  return error instanceof TaperClientError ? error.status : undefined;
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return statuses.includes(statusOf(error) ?? 0);
}

/** The answer to `request`, or undefined if the server refuses it with one of `statuses`. */
export async function unlessRefused<Answer>(
  request: Promise<Answer>,
  ...statuses: number[]
): Promise<Answer | undefined> {
  try {
    return await request;
  } catch (error) {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  }
}

/**
 * Whether a revocation failed because the server has `store=none`, which is the only 501 that Taper gives there.
 * A proxy may answer 501 too, but not with Taper's `code`.
 */
export function isStoreless(error: unknown): boolean {
  return (
    error instanceof TaperClientError && error.status === 501 && Object(error.body).code === "HTTP_ERROR"
  );
}
