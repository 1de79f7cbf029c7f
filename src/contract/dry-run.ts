// Asking the server whether it would make a series of changes.

import * as z from "zod";
import { nameSchema } from "../access/schemas.js";
import { boundedList, fields } from "../support/schema.js";
import { ACTIONS, KIND_NAMES } from "./records.js";

export const MOST_STEPS = 5000;
export const MOST_DRY_RUN_BYTES = 4 * 1024 * 1024;

const stepSchema = fields({
  action: z.enum(ACTIONS),
  kind: z.enum(KIND_NAMES),
  name: nameSchema,
  body: z
    .string()
    .optional()
    .describe(
      "The JSON text of its PUT. An update is given the resourceVersion that the record would have by then.",
    ),
});

export const dryRunBody = fields({
  steps: boundedList(z.array(stepSchema), MOST_STEPS, `has more than ${MOST_STEPS} steps`),
  allowCrossOrganizationAccess: z.boolean().optional(),
  ignoreRights: z.boolean().optional().describe("Judges the steps as if the caller had every right"),
});

export const dryRunAnswer = z.object({
  passed: z
    .int()
    .describe(
      "How many steps would succeed. If some are left and there is no refusal, it was too much work.",
    ),
  refusal: z.object({ cause: z.string(), detail: z.string() }).optional().describe("Of the next step"),
});

export type DryRunStep = z.output<typeof stepSchema>;
export type DryRunRequest = z.output<typeof dryRunBody>;
export type DryRunAnswer = z.output<typeof dryRunAnswer>;
