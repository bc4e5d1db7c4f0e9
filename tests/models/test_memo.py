from micpick_models import memo as memos
from micpick_models.memo import measured, memo


def test_each_user_of_shared_work_is_charged_for_just_what_they_need(monkeypatch):
    spent = []
    monkeypatch.setattr(memos.time, "thread_time", lambda: sum(spent))

    class Steps:
        @memo
        def first(self):
            spent.append(1)

        @memo
        def second(self):
            spent.append(10)
            return self.first, self.first

    steps, costs = Steps(), []
    for name in ("second", "second", "first"):
        with measured() as cost:
            spent.append(100)
            getattr(steps, name)
        costs.append((cost.cpu_s, cost.unshared_s))
    assert costs == [(111, 111), (100, 111), (100, 101)]
