import { Controller, Get } from '@nestjs/common';
import { Needs } from '../../http/access.js';
import { Answers, document, oneOf, shape } from '../../http/answers.js';
import type { HealthDocument } from '../wire/api.js';
import { Health } from './health.js';

const HEALTH = document<HealthDocument>({
  gate: shape.text,
  ok: shape.boolean,
  desc: shape.text,
  status: oneOf(['pass', 'fail']),
  message: shape.text,
  criteria: shape.object,
  metrics: shape.object,
  generated_at: shape.time,
});

@Controller('api/v1/federation/health')
export class FederationHealthController {
  constructor(private readonly health: Health) {}

  @Get()
  @Needs('read', "The gate G18, in the spec's own field names")
  @Answers(200, HEALTH)
  show(): Promise<HealthDocument> {
    return this.health.document();
  }
}
