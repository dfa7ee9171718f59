"""Step control: choosing the method and the step as the run goes, on any integrator."""
