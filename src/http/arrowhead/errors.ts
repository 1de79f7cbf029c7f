// A refusal in the shape that Arrowhead's clients know.

import * as z from "zod";
import { errorReply } from "../../contract/refusal.js";
import type { ErrorStyle } from "../errors.js";

const ARROWHEAD_TYPES: Readonly<Record<number, string>> = {
  401: "AUTH",
  403: "FORBIDDEN",
  404: "DATA_NOT_FOUND",
  429: "FORBIDDEN",
};

const arrowheadType = z.enum([
  "INVALID_PARAMETER",
  "AUTH",
  "FORBIDDEN",
  "DATA_NOT_FOUND",
  "INTERNAL_SERVER_ERROR",
]);

export const arrowheadErrors: ErrorStyle = {
  name: "ArrowheadError",
  schema: z.strictObject({
    status: z.literal("ERROR"),
    errorMessage: z.string(),
    errorCode: z.int(),
    exceptionType: arrowheadType,
    type: arrowheadType,
    origin: z.string(),
  }),
  render(error, route) {
    const type =
      ARROWHEAD_TYPES[error.status] ?? (error.status < 500 ? "INVALID_PARAMETER" : "INTERNAL_SERVER_ERROR");
    return errorReply(error, error.status, {
      status: "ERROR",
      errorMessage: error.message,
      errorCode: error.status,
      exceptionType: type,
      type,
      origin: route.replace(/\/:.*/, ""),
    });
  },
};
