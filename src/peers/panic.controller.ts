import { Body, Controller, Get, Put } from '@nestjs/common';
import { CalledBy, type Caller, Needs } from '../http/access.js';
import { Answers, document, shape } from '../http/answers.js';
import { boolean, Required } from '../http/fields.js';
import { Panic } from './panic.js';

class PanicState {
  @Required(boolean, 'While true, no protocol takes or sends messages.') active!: boolean;
}

const STATE = document<PanicState>({ active: shape.boolean });

@Controller('api/v1/panic')
export class PanicController {
  constructor(private readonly panic: Panic) {}

  @Get()
  @Needs('read', 'Show whether panic mode is on')
  @Answers(200, STATE)
  async show(): Promise<PanicState> {
    await this.panic.refresh();
    return { active: this.panic.active };
  }

  @Put()
  @Needs('admin', 'Switch panic mode')
  @Answers(200, STATE)
  async set(@Body() { active }: PanicState, @CalledBy() caller: Caller): Promise<PanicState> {
    await this.panic.set(caller, active);
    return { active };
  }
}
