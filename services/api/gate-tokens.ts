/** What a token that is meant for a gate may do at the service. The gate forwards it, so whoever runs a gate holds it. */
import type { ResidualAuthError } from "../../schemas/errors.ts";
import { forbidden } from "../identity/caller.ts";
import type { Route } from "./route.ts";

const stream = "/v1/streams/:stream";

/** Of events, such a token records only what the role `gate` may. A route that is not listed is closed to it. */
const gateRoutes = new Set([
  "GET /v1/me",
  "POST /v1/tokens/withdraw",
  `GET ${stream}`,
  `POST ${stream}/events`,
  `POST ${stream}/check`,
  `POST ${stream}/checks`,
  `GET ${stream}/what`,
  `GET ${stream}/channel`,
  `POST ${stream}/requests`,
  `GET ${stream}/requests/:request`,
]);

export const isNeededByGates = ({ method, path }: Route): boolean => gateRoutes.has(`${method} ${path}`);

export const onlyForGate = (): ResidualAuthError =>
  forbidden("This token is meant for a gate, and does only what a gate needs. Get one whose audience is the service.");
