import { errorReply, taperBody } from "../contract/refusal.js";
import type { Reply } from "../contract/reply.js";
import type { TaperError } from "../support/errors.js";

/**
 * Taper's usual refusal, with its X-Taper-Cause header. The caller is another API's client, so the cause is repeated where
 * those look for one. Stripe's takes any reply without `error` for a success.
 */
export function refusalReply(error: TaperError): Reply {
  const { status, code, message } = error;
  return errorReply(error, status, { ...taperBody(error), message, error: { type: code, message } });
}
