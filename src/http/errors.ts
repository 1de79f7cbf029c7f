// How a refusal looks on the wire. Each family of routes keeps the shape that its clients know.

import * as z from "zod";
import { taperReply } from "../contract/refusal.js";
import type { Reply } from "../contract/reply.js";
import type { TaperError } from "../support/errors.js";

export interface ErrorStyle {
  readonly name: string;
  readonly schema: z.ZodType;
  /** `route` is a method and a path pattern, so it never has a caller's text in it. */
  render(error: TaperError, route: string): Reply;
}

export const taperErrors: ErrorStyle = {
  name: "Error",
  schema: z.strictObject({
    code: z.enum(["HTTP_ERROR", "CONCURRENT_UPDATE", "UNKNOWN_REQUEST"]),
    status: z.string(),
    detail: z.string(),
  }),
  render: (error) => taperReply(error, error.status),
};

/** nginx turns any status but 401 and 403 into a 500, so only "cannot know" is left to become one. */
export const proxyErrors: ErrorStyle = {
  ...taperErrors,
  render(error) {
    if (error.status >= 500) return taperReply(error, 503);
    return taperReply(error, error.status === 401 || error.status === 429 ? 401 : 403);
  },
};
