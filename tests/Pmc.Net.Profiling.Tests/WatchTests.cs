using System.Reflection.Emit;

namespace PmcNet.Profiling.Tests;

public class WatchTests
{
    [Fact]
    public void Each_profile_has_only_new_samples_and_names_what_was_compiled_meanwhile()
    {
        Work.RequireSampling();
        using ProfileWatch watch = Profiler.Watch("cpu-clock");
        Work.Sixty(200_000_000);
        Assert.Contains(watch.Take().Methods, method => method.Name.Contains("Work.Sixty") && method.Self > 0);
        watch.Take();

        var countDown = new DynamicMethod("CompiledLater", null, [typeof(int)]);
        ILGenerator il = countDown.GetILGenerator();
        Label again = il.DefineLabel();
        il.MarkLabel(again);
        Array.ForEach([OpCodes.Ldarg_0, OpCodes.Ldc_I4_1, OpCodes.Sub, OpCodes.Dup], il.Emit);
        il.Emit(OpCodes.Starg_S, (byte)0);
        il.Emit(OpCodes.Brtrue, again);
        il.Emit(OpCodes.Ret);
        countDown.CreateDelegate<Action<int>>()(600_000_000);

        Profile later = watch.Take();
        Assert.True(later.Named("CompiledLater").Self > later.Total / 4, later.ToString());
        Assert.DoesNotContain(later.Methods, method => method.Name.Contains("Work.Sixty"));
    }

    [Fact]
    public void A_precompiled_method_that_is_first_called_later_gets_its_name()
    {
        Work.RequireSampling();
        using ProfileWatch watch = Profiler.Watch("cpu-clock");
        Work.Sixty(20_000_000);
        watch.Take();

        // It is called too seldom to be compiled again.
        System.Numerics.BigInteger large = System.Numerics.BigInteger.One << 1_500_000;
        bool IsNamed()
        {
            _ = (large - 3) * (large - 5);
            Profile profile = watch.Take();
            Assert.False(profile.Methods[0].Name == "[runtime stub]", profile.ToString());
            return profile.Methods.Any(method => method.Name.Contains("BigInteger") && method.Self > profile.Total / 20);
        }

        Assert.Contains(Enumerable.Range(0, 100), _ => IsNamed());
    }
}
