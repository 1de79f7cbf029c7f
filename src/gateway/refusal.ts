import type { RequestHead } from "../contract/incoming.js";
import { errorReply, taperBody } from "../contract/refusal.js";
import { type Reply, text } from "../contract/reply.js";
import type { TaperError } from "../support/errors.js";
import { GIT_USER } from "./discovery.js";
import { keysIn } from "./token.js";

/** Package managers that print `error` only if it is text. Yarn and Bun name npm in their User-Agent too. */
const WANTS_ERROR_AS_TEXT = /(^| )p?npm\//;

/**
 * Git prints the body of a refusal only if it is plain text. At a 401 it first asks for another password, and where it
 * cannot, it says only that. Under `taper run` there is no other, so the status is 403.
 */
function forGit(usual: Reply, { message }: TaperError, head: RequestHead): Reply {
  const [user] = keysIn(head.header("authorization") ?? "");
  const plain = text(usual.status === 401 && user === GIT_USER ? 403 : usual.status, `taper: ${message}\n`);
  return { ...plain, headers: { ...usual.headers, ...plain.headers } };
}

/**
 * Taper's usual refusal, with its X-Taper-Cause header. The caller is another API's client, so the cause is repeated where
 * those look for one. Stripe's takes any reply without `error` for a success.
 */
export function refusalReply(error: TaperError, head: RequestHead): Reply {
  const { status, code, message } = error;
  const client = head.header("user-agent") ?? "";
  const cause = WANTS_ERROR_AS_TEXT.test(client) ? message : { type: code, message };
  const usual = errorReply(error, status, { ...taperBody(error), message, error: cause });
  return client.startsWith("git/") ? forGit(usual, error, head) : usual;
}
