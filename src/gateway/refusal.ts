import type { RequestHead } from "../contract/incoming.js";
import { errorReply, taperBody } from "../contract/refusal.js";
import { type Reply, text } from "../contract/reply.js";
import type { TaperError } from "../support/errors.js";
import { GIT_USER } from "./discovery.js";
import { keysIn } from "./token.js";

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
  const usual = errorReply(error, status, { ...taperBody(error), message, error: { type: code, message } });
  return head.header("user-agent")?.startsWith("git/") ? forGit(usual, error, head) : usual;
}
