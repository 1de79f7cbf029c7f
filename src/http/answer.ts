// What happens around every route, whichever server carries it: a refusal is logged and given its shape, and the
// request is counted.

import type { Reply } from "../contract/reply.js";
import { asTaperError } from "../support/errors.js";
import type { BareCall } from "./bare-call.js";
import type { ErrorStyle } from "./errors.js";

/** Whatever `run` throws becomes a reply in the style of `errors`. */
export async function answer<Kind extends BareCall>(
  call: Kind,
  errors: ErrorStyle,
  run: (call: Kind) => Reply | Promise<Reply>,
): Promise<Reply> {
  const { clock, observer } = call.issuer;
  const startedAtMs = clock.elapsed();
  let reply: Reply;
  try {
    reply = await run(call);
  } catch (thrown) {
    const error = asTaperError(thrown);
    if (error.cause !== undefined) observer.fault(error);
    call.refused(error);
    reply = errors.render(error, call.route);
  }
  observer.request?.(call.route, reply.status, clock.elapsed() - startedAtMs);
  return reply;
}
